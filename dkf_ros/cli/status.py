"""`dkf status`: how the running network is doing."""

import argparse
import json
import shutil
import sys
import time
from threading import Event
from typing import Any

from dkf_ros.cli.options import Outcome, number
from dkf_ros.errors import InputError, RunError
from dkf_ros.ros.discovery import where_it_looks
from dkf_ros.ros.watching import checked_namespace, live_networks, watching
from dkf_ros.watch.networks import Networks
from dkf_ros.watch.overview import overview
from dkf_ros.watch.screen import screen

# Seconds since a new node last reported. Each does so once a second, and a process that DDS
# has missed at first announces itself again after three.
_QUIET_WHEN_ALL_ARE_IN, _QUIET_WHEN_SOME_LACK = 1.1, 5.0
_GLANCE_SECONDS, _REFRESH_SECONDS = 0.05, 1.0
_CLEAR_SCREEN = "\x1b[H\x1b[J"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 0 if all is well, 1 if not, and 2 if no network is found."
    add = parser.add_argument
    add("--watch", action="store_true", help="show it again every second, until Ctrl-C")
    add("--namespace", metavar="NS", help="only the network under it")
    add(
        "--timeout",
        type=number(0.1, 3600),
        default=4.0,
        metavar="S",
        help="how long to look for a network (default 4)",
    )


def run(arguments: argparse.Namespace) -> Outcome:
    networks, namespace, stop = live_networks(), checked_namespace(arguments.namespace), Event()
    with watching(networks, namespace, stop, draws=False) as watcher:
        _wait_for_reports(networks, arguments.timeout, stop)
        while True:
            overviews = _overviews(networks)
            result, text = _merged(overviews), _screens(overviews, fitted=arguments.watch)
            text = text or _not_found(namespace, has_older_nodes=watcher.has_older_nodes)
            if not arguments.watch or stop.is_set():
                break
            start = _CLEAR_SCREEN if sys.stdout.isatty() else "\n"
            print(json.dumps(result) if arguments.json else start + text, flush=True)
            stop.wait(_REFRESH_SECONDS)
    if overviews and not result["problems"]:
        return Outcome(result, text)
    if overviews or arguments.json:
        print(json.dumps(result) if arguments.json else text, flush=True)
    if not overviews:
        raise InputError(text)
    count = len(result["problems"])
    raise RunError(f"the network has {count} problem{'s' * (count > 1)}")


def _wait_for_reports(networks: Networks, timeout: float, stop: Event) -> None:
    """Until no new node has reported for a while, and for longer if some are known to lack."""
    count, changed = 0, time.monotonic()
    while not stop.wait(_GLANCE_SECONDS):
        with networks.lock:
            now = time.monotonic()
            fleets = [history.fleet(now) for history in networks.heard()]
        if (heard := sum(len(fleet.last_reports) for fleet in fleets)) > count:
            count, changed = heard, now
        some_lack = any(fleet.absent or fleet.unnamed_count for fleet in fleets)
        quiet = _QUIET_WHEN_SOME_LACK if some_lack else _QUIET_WHEN_ALL_ARE_IN
        if now - changed > (quiet if count else timeout):
            return


def _overviews(networks: Networks) -> list[dict[str, Any]]:
    with networks.lock:
        return [overview(each.fleet(time.monotonic()), each.namespace) for each in networks.heard()]


def _merged(overviews: list[dict[str, Any]]) -> dict[str, Any]:
    """The rows of all the networks, each with its namespace."""
    result: dict[str, Any] = {
        key: [row | {"namespace": each["namespace"]} for each in overviews for row in each[key]]
        for key in ("problems", "nodes", "sensors")
    }
    result["suspects"] = [label for each in overviews for label in each["suspects"]]
    described = ("namespace", "filter", "period", "frame")
    result["networks"] = [{key: each[key] for key in described} for each in overviews]
    return result


def _screens(overviews: list[dict[str, Any]], *, fitted: bool) -> str:
    width, height = shutil.get_terminal_size((100, 24))
    fits = fitted and sys.stdout.isatty()
    share = height // (len(overviews) or 1) - 1 if fits else None
    return "\n\n".join(screen(each, width, share) for each in overviews)


def _not_found(namespace: str | None, *, has_older_nodes: bool) -> str:
    under = f" under {namespace}" if namespace else ""
    text = f"no network{under} reports in {where_it_looks()}. "
    if has_older_nodes and not namespace:
        return text + "There are nodes that publish no status, as older releases do: upgrade them"
    return text + "Start one, or give this shell the nodes' ROS_DOMAIN_ID and discovery settings"
