"""The executables of `ros2 run dkf_ros`. Heavy imports wait until signals are taken care of."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.ros.processes.runtime import (
    STOP_SIGNALS,
    require_ros,
    ros_context,
    spinning,
    stop_on_signals,
)


def sensor_node() -> int:
    return _main("sensor_node")


def sensor_group() -> int:
    return _main("sensor_group")


def simulator() -> int:
    return _main("simulator")


def player() -> int:
    return _main("player")


def recorder() -> int:
    return _main("recorder")


def markers() -> int:
    return _main("markers")


def _main(executable: str) -> int:
    return run(executable, sys.argv)


def run(
    executable: str, arguments: Sequence[str], tell: Callable[[Any], None] | None = None
) -> int:
    """The whole life of a process. Gives its exit status. `tell` passes news to `dkf run`."""
    stop = stop_on_signals()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # Starting makes many objects and little garbage.
    try:
        require_ros()
        from dkf_ros.ros.nodes.creation import create_nodes, describe_scenario

        with ros_context(arguments):
            nodes = create_nodes(executable, arguments, stop)
            if tell is None:
                nodes[0].get_logger().info(describe_scenario(nodes))
            else:
                for node in nodes:
                    node.tell = tell
            # A full collection would walk all that the imports made, in the middle of some round.
            gc.freeze()
            gc.set_threshold(5000, 1, 200)  # Short pauses, and seldom a full one
            gc.enable()
            with spinning(nodes, stop):
                nodes[0].run(stop)
    except InputError as error:
        print(f"{executable}: {error}", file=sys.stderr)
        return 2
    finally:
        # Python drops its handlers as it exits, and `launch` may still send a second Ctrl-C.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


if __name__ == "__main__":
    sys.exit(_main(sys.argv.pop(1)))
