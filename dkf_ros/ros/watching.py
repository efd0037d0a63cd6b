"""Watching the running networks, from a process that is none of their nodes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.ros.processes.runtime import require_ros, ros_context, spinning
from dkf_ros.scenario.messages import is_ros2_topic
from dkf_ros.watch.networks import Networks
from dkf_ros.watch.scene import SHOWN_SECONDS

_NICENESS = 10


def live_networks() -> Networks:
    return Networks(kept_seconds=SHOWN_SECONDS)


def checked_namespace(given: str | None) -> str | None:
    if given is None:
        return None
    namespace = "/" + given.strip("/")
    if namespace != "/" and not is_ros2_topic(namespace):
        raise InputError(f"--namespace: {given!r} is no ROS 2 namespace, such as /fleet")
    return namespace


@contextmanager
def watching(
    networks: Networks, namespace: str | None, stop: Event, *, draws: bool
) -> Iterator[Any]:
    """Fills `networks` meanwhile, and gives the watcher. `stop` is set if that fails."""
    require_ros()
    from dkf_ros.ros.nodes.watcher import Watcher

    with suppress(OSError):
        os.nice(_NICENESS)  # The nodes have deadlines to keep, and a watcher has none.
    with ros_context([]):
        watcher = Watcher(networks, namespace, draws=draws)
        with spinning([watcher], stop):
            yield watcher
