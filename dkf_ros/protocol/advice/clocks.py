"""Whose clock is off, from the stamps on the neighbours' messages.

A message's stamp, less the clock on arrival, is the sender's lead less the time on the way. So a
positive lead is proof of a clock that is ahead. A negative one may be a slow link, unless the
neighbour sees a positive lead in return.
"""

from collections.abc import Collection
from statistics import median

from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.health import NeighbourHealth
from dkf_ros.protocol.problems import Problem

_LEAST_OFFSET, _MOST_OFFSET = 0.01, 0.05  # Seconds. Between them, the rounds decide what harms.
_REMEDY = "Synchronize the clocks"


def offset_in_words(seconds: float) -> str:
    return f"{abs(seconds):.3g} s {'ahead of' if seconds > 0 else 'behind'}"


def clock_problems(
    config: NodeConfig, neighbours: Collection[NeighbourHealth], lag: float
) -> dict[str, Problem]:
    """By the name of the node whose clock is off, which is this one if it differs from most.

    `lag` is for how many seconds messages may have waited in this node's own queue.
    """
    harmless = max(2 * config.timing.slot / SECOND, _LEAST_OFFSET)
    measured = [each for each in neighbours if each.clock_offset is not None]
    proven = {
        each.name: offset
        for each in measured
        if abs(offset := _proven_offset(each)) > min(harmless, _MOST_OFFSET)
    }
    for sign in (1, -1):
        others = {name: offset for name, offset in proven.items() if sign * offset > 0}
        if 2 * len(others) > len(measured) + 1:
            text = (
                f"this host's clock is {offset_in_words(-median(others.values()))} those of most "
                "of its neighbours. Synchronize it"
            )
            return {config.name: Problem("own_clock", text)}
    undecided = ", and no third clock tells which is right" if len(measured) == 1 else ""
    problems = {
        name: Problem("clock", f"its clock is {offset_in_words(offset)} ours{undecided}. {_REMEDY}")
        for name, offset in proven.items()
    }
    for each in measured:
        delay = -(each.clock_offset or 0)
        is_unexplained = each.name not in proven and delay > max(harmless, 4 * lag)
        if is_unexplained and (remedy := _remedy_for_delay(config, delay)):
            text = f"its clock is {delay:.3g} s behind ours, or its messages that slow. {remedy}"
            problems[each.name] = Problem("slow", text)
    return problems


def _proven_offset(neighbour: NeighbourHealth) -> float:
    """The least that its clock is ahead, or minus the least that it is behind."""
    offset, echoed = neighbour.clock_offset or 0.0, (neighbour.echoed_lead or 0) / SECOND
    return offset if offset >= 0 else max(offset, -max(echoed, 0))


def _remedy_for_delay(config: NodeConfig, seconds: float) -> str:
    if config.window is None:
        return f"{_REMEDY}; for a slow link, use flooding or a longer period"
    if seconds * SECOND < config.window * config.timing.period:
        return ""  # Such a delay does no harm.
    return f"{_REMEDY}; for a slow link, raise filter.window_seconds"
