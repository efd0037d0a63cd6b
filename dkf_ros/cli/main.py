"""The entry point: dispatch, output and exit status."""

import argparse
import gc
import json
import logging
import math
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from dkf_ros.errors import InputError, RunError
from dkf_ros.recordings.bags.installed import message_definitions

COMMANDS = {
    "info": "list what a recording holds",
    "init": "write a first scenario for a recording",
    "run": "start the live ROS 2 nodes",
    "status": "what is wrong with the running network, and how each node and sensor is doing",
    "view": "the running network or a bag, on a map in the browser",
    "replay": "run the same filters and protocol on a bag or CSV file, offline",
    "tune": "fit a scenario's noises, offsets, scales and drifts to a recording",
    "simulate": "Monte Carlo",
    "analyze": "the exact steady state, with no simulation",
    "reproduce": "a paper's experiments, beside its printed values",
    "report": "plots and scores of a recorded run, as one HTML page",
}
_READERS_OF_BAGS = ("info", "init", "run", "view", "replay", "tune", "report")
BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help")


def build_parser(commands: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """Only `commands` get their options, since each brings its imports."""
    parser = _Parser(prog="dkf", description="Distributed Kalman filtering for sensor networks.")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        if name in commands:
            module = import_module(f"dkf_ros.cli.{name}")
            module.add_arguments(subparser)
            if name in _READERS_OF_BAGS:
                subparser.add_argument(
                    "--definitions",
                    metavar="DIR",
                    help="a folder with PACKAGE/msg/*.msg under it, for a bag that has none",
                )
            subparser.add_argument("--json", action="store_true", help="print one JSON object")
            subparser.set_defaults(run=module.run)
    return parser


def _strict(value: Any) -> Any:
    """Plain JSON values, with null for what is unbounded or unknown."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _import_for_good(commands: Sequence[str]) -> None:
    """Looking for garbage among the modules, now and at the exit, is a quarter of a short run."""
    gc.disable()
    build_parser(commands)
    gc.freeze()
    gc.set_threshold(20_000)  # Most objects go with their step, and need no looking at.
    gc.enable()


def _execute(words: Sequence[str]) -> int:
    try:
        arguments = build_parser(words[:1]).parse_args(words)
        with message_definitions(getattr(arguments, "definitions", None)):
            result, text = arguments.run(arguments)
        print(json.dumps(_strict(result)) if arguments.json else text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        raise InputError(f"{error.filename or 'cannot go on'}: {error.strerror}") from None
    except MemoryError:
        raise InputError("out of memory; try fewer nodes, rounds or trials") from None
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """With no `argv`, it is the process's entry point and takes charge of its signals."""
    # The matrices are small, and more threads only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    log, handler = logging.getLogger("dkf_ros"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("dkf: warning: %(message)s"))
    log.addHandler(handler)
    interrupts = []

    def interrupt(*_: object) -> None:
        interrupts.append(True)
        if len(interrupts) == 1:  # A second must not break into the cleaning up.
            raise KeyboardInterrupt

    signals = (signal.SIGINT, signal.SIGTERM) if argv is None else ()
    try:
        for number in signals:
            signal.signal(number, interrupt)
        if argv is None:
            _import_for_good(sys.argv[1:2])
        return _execute(sys.argv[1:] if argv is None else argv)
    except (Exception, KeyboardInterrupt) as error:
        if interrupts:  # An import that is interrupted may raise anything.
            return INTERRUPTED
        if not isinstance(error, InputError | RunError):
            raise
        print(f"dkf: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    finally:
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        log.removeHandler(handler)
