"""Every filter on one scenario: its error and traffic against the rounds."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from dkf_ros.analysis.causes import dying_gain, growing_leak
from dkf_ros.analysis.limit import limit_by_node
from dkf_ros.analysis.scope import (
    MOST_WORK,
    require_analysable,
    round_work,
    stacked_states,
    with_options,
)
from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.analysis.traffic import Traffic, traffic
from dkf_ros.errors import InputError
from dkf_ros.filters.kalman_bucy import bucy_design
from dkf_ros.filters.setting import FilterOptions
from dkf_ros.protocol.catalogue import FILTERS, misfit
from dkf_ros.scenario import limits
from dkf_ros.scenario.spec import Scenario

_CURVE_ROUNDS = (1, 2, 3, 5, 10, 20, 50)
# A comparison is about a hundred analyses, so each gets a share of the work.
_MOST_STATES = 800
_MOST_WORK = MOST_WORK / 16


class Point(NamedTuple):
    rounds: int
    mse: float  # Infinite where unstable
    traffic: Traffic | None


class Curves(NamedTuple):
    filters: dict[str, list[Point]]
    limit: list[Point]
    centralized_mse: float


class TargetRow(NamedTuple):
    filter: str
    point: Point | None  # At the fewest rounds that meet the target
    note: str | None  # Why there is none


def _candidates(scenario: Scenario) -> Iterator[tuple[Scenario, range]]:
    """Each distributed filter, with the rounds to try. Only the scenario's keeps its options."""
    own = FILTERS[scenario.filter.type]
    for name, kind in FILTERS.items():
        if name in ("centralized", "icf"):
            continue
        options = replace(scenario.filter, type=name) if kind is own else FilterOptions(name)
        variant = replace(scenario, filter=replace(options, rounds=limits.ROUNDS))
        least = 1
        if name == "kalman_bucy" and misfit(variant.setting) is None:
            least = bucy_design(with_options(variant, rounds=1).setting).rounds_needed
        most = min(limits.ROUNDS, max(least, int(_MOST_WORK / max(round_work(variant), 1))))
        yield variant, range(least, most + 1)


def _reference_mse(scenario: Scenario) -> float:
    """The centralized error. Raises InputError where the filters cannot be compared."""
    distributed = replace(scenario, filter=FilterOptions())
    require_analysable(distributed)
    if stacked_states(distributed) > _MOST_STATES:
        raise InputError(
            f"{scenario.name}: graph.nodes: comparing every filter takes at most "
            f"{_MOST_STATES // scenario.model.size} such nodes. Leave out --target and --plot"
        )
    if not (centralized := steady_state(scenario.pooled())).stable:
        raise InputError(
            f"{scenario.name}: there is no centralized error to compare the filters with, since "
            f"{centralized.reason}"
        )
    return centralized.mse


def _point(scenario: Scenario, rounds: int) -> Point:
    variant = with_options(scenario, rounds=rounds)
    return Point(rounds, steady_state(variant).mse, traffic(variant))


def curves(scenario: Scenario) -> Curves:
    """For every filter that fits, from 1 to 50 rounds and at the scenario's own."""
    centralized = _reference_mse(scenario)
    counts = sorted({*_CURVE_ROUNDS, max(scenario.filter.rounds, 1)})
    filters = {
        variant.filter.type: [_point(variant, rounds) for rounds in counts if rounds in possible]
        for variant, possible in _candidates(scenario)
        if misfit(variant.setting) is None
    }
    floods = (replace(scenario, filter=FilterOptions("flooding", rounds)) for rounds in counts)
    limit = [Point(one.filter.rounds, float(limit_by_node(one).mean()), None) for one in floods]
    return Curves(filters, limit, centralized)


def rounds_to_target(scenario: Scenario, target: float) -> list[TargetRow]:
    """Each filter's fewest rounds for an error within `target` times the centralized one."""
    if not 1 <= target < float("inf"):
        raise InputError(f"target: {target:g} is no ratio to the centralized error; try 1.5")
    allowed = target * _reference_mse(scenario) * (1 + 1e-9)
    return [_target_row(*candidate, allowed) for candidate in _candidates(scenario)]


def _target_row(scenario: Scenario, possible: range, allowed: float) -> TargetRow:
    name = scenario.filter.type
    if reason := misfit(scenario.setting) or dying_gain(scenario) or growing_leak(scenario):
        return TargetRow(name, None, reason)

    @cache
    def mse(rounds: int) -> float:
        return steady_state(with_options(scenario, rounds=rounds)).mse

    def meets(rounds: int) -> bool:
        return mse(rounds) <= allowed

    low = high = possible.start
    while not meets(high):
        if high == possible[-1]:
            return TargetRow(name, None, f"its error is still {mse(high):.4g} at {high} rounds")
        low, high = high, min(2 * high, possible[-1])
    fewest = low + bisect_left(range(low, high), True, key=meets)
    # With an eigenvalue of W near -1, odd and even counts improve at different rates.
    if fewest - 2 in possible and meets(fewest - 2):
        alike = range(fewest - 2, possible.start - 1, -2)[::-1]
        fewest = alike[bisect_left(alike, True, key=meets)]
    return TargetRow(name, _point(scenario, fewest), None)
