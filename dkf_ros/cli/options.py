"""Options that several commands share, and their progress bar."""

import argparse
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.spec import Scenario


class Outcome(NamedTuple):
    result: dict[str, Any]  # For --json
    text: str  # Otherwise


def number(low: float, high: float = math.inf) -> Callable[[str], float]:
    """An argument type: a finite number from `low` to `high`."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (low <= value <= high and math.isfinite(value)):
            limit = "" if high == math.inf else f" to {high:g}"
            raise argparse.ArgumentTypeError(f"expected a number from {low:g}{limit}, not {text!r}")
        return value

    return parse


def whole_number(low: int, high: float = math.inf) -> Callable[[str], int]:
    """An argument type, which takes 10 and 10.0 alike."""

    def parse(text: str) -> int:
        value = number(low, high)(text)
        if not value.is_integer():
            raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")
        return int(value)

    return parse


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--filter", metavar="NAME", help="in place of the scenario's filter")
    parser.add_argument(
        "--rounds", type=whole_number(0), metavar="N", help="in place of the scenario's rounds"
    )


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a YAML file, or a name like ring20")
    add_filter_options(parser)


def scenario_from(arguments: argparse.Namespace) -> Scenario:
    return load_scenario(arguments.scenario, arguments.filter, arguments.rounds)


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", metavar="RECORDING", help="a bag, a CSV file or a folder of them"
    )


def add_faults(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=whole_number(0, 2**31), default=0, help="of all random numbers (default 0)"
    )
    parser.add_argument(
        "--loss",
        type=number(0, 1),
        default=0.0,
        metavar="P",
        help="drop each message on each link with this probability",
    )
    parser.add_argument(
        "--packet-loss",
        type=number(0, 1),
        default=0.0,
        metavar="P",
        help="drop each 1,500-byte packet with this probability, and its message with it",
    )
    parser.add_argument(
        "--delay",
        type=number(0, 60),
        default=0.0,
        metavar="S",
        help="delay each message between nodes by this many seconds",
    )


def add_links(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--links", metavar="FILE", help="when two nodes hear each other: start,end,a,b"
    )


def add_truth_topic(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--truth-topic",
        metavar="TOPIC",
        help="which topic of the --truth bag, or else of the recording, holds the true positions",
    )


def add_plot(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--plot", metavar="FILE", help=f"draw {what} (.png, .svg or .pdf)")


def progress_bar(total: float | None, unit: str) -> Any:
    """A tqdm bar on standard error, if that is a terminal."""
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # No thread of its own, since commands fork while a bar is up.
    shown = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(total=total, unit=unit, leave=False, mininterval=0.2, miniters=1, disable=not shown)
