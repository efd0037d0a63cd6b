"""Whether a set-up is stable, and from how many rounds it stays so."""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from dkf_ros.analysis.causes import (
    blind_node,
    dying_gain,
    growing_leak,
    shares_measurements_only,
    structural_cause,
    window_is_short,
    with_long_window,
)
from dkf_ros.analysis.linear_step import linear_step, transition_by_rounds
from dkf_ros.analysis.lyapunov import is_stable
from dkf_ros.analysis.scope import require_analysable, round_work, stacked_states, with_options
from dkf_ros.analysis.steady_state import growth_cause
from dkf_ros.filters.kalman_bucy import bucy_design
from dkf_ros.scenario import limits
from dkf_ros.scenario.spec import Scenario

_QUICK_STATES = 480
_QUICK_WORK = 3e7
# The search goes on to twice the last unstable count, and at least this far, if its work allows.
_HORIZON = 300
_BUCY_HORIZON = 30
_SEARCH_WORK = 2.5e8
_LEAST_TRIES = 4


def quick_instability(scenario: Scenario) -> str | None:
    """Why the set-up is unstable, if that can be told in well under a second.

    None for one that is stable, large or nonlinear, or whose graph is open.
    """
    if scenario.network.is_open:
        return None
    if stacked_states(scenario) > _QUICK_STATES or scenario.setting.rows is None:
        return None
    if window_is_short(scenario):  # Settled beliefs carry the rest, which keeps the error bounded.
        scenario = with_long_window(scenario)
    if cause := structural_cause(scenario.pooled() if scenario.is_centralized else scenario):
        return cause
    # A filter with a covariance of its own is stable wherever every node can observe the target.
    if (
        scenario.traits.has_covariance
        or round_work(scenario) * scenario.filter.rounds > _QUICK_WORK
    ):
        return None
    return growth_cause(scenario, linear_step(scenario).F)


class StableRounds(NamedTuple):
    """Stability need not be monotone: a count can be stable and the next one not."""

    fewest: int | None  # From this count on it is stable; None if no such count was found
    checked_to: int | None  # The last count that was tried; None where the answer holds for all


def stable_rounds(scenario: Scenario) -> StableRounds:
    """The fewest rounds from which the scenario's filter stays stable."""
    require_analysable(scenario)
    if dying_gain(scenario) or growing_leak(scenario):
        return StableRounds(None, None)
    if scenario.is_centralized:
        return StableRounds(0, None)
    if scenario.traits.has_covariance:
        return _rounds_to_observe(scenario)
    per_try, per_round = 2e5 + stacked_states(scenario) ** 3 / 16, round_work(scenario)
    tries = max(_LEAST_TRIES, int(_SEARCH_WORK / per_try))
    if scenario.filter.type == "kalman_bucy":
        least = bucy_design(with_options(scenario, rounds=1).setting).rounds_needed
        most = min(limits.ROUNDS, least + int((_SEARCH_WORK / per_round) ** 0.5))
        return _search(
            lambda rounds: is_stable(linear_step(with_options(scenario, rounds=rounds)).F),
            range(least, most + 1),
            min(tries, max(1, int(_SEARCH_WORK / per_round / least))),
            _BUCY_HORIZON,
        )
    transition = transition_by_rounds(scenario)
    most = min(limits.ROUNDS, max(_LEAST_TRIES, int(_SEARCH_WORK / max(per_round, 1))))
    return _search(
        lambda rounds: is_stable(transition(rounds)), range(1, most + 1), tries, _HORIZON
    )


def _rounds_to_observe(scenario: Scenario) -> StableRounds:
    def observes(rounds: int) -> bool:
        return blind_node(with_options(scenario, rounds=rounds)) is None

    network = scenario.network
    if scenario.filter.type != "flooding":
        own_weights = network.weight_matrix().diagonal() > 1e-12
        if own_weights.any() and not shares_measurements_only(scenario):
            return StableRounds(1, None)
        if not own_weights.all():
            horizon = 2 * network.diameter + 2
            return _search(observes, range(1, horizon + 1), 4 * horizon, horizon)
    # Each round reaches all that the one before did, and nothing new after the diameter.
    counts = range(1, max(network.diameter, 1) + 1)
    fewest = bisect_left(counts, True, key=observes)
    return StableRounds(counts[fewest] if fewest < len(counts) else None, None)


def _search(stable: Callable[[int], bool], counts: range, tries: int, horizon: int) -> StableRounds:
    """Strides over unstable counts, and tries every count after the last of them."""
    unstable = reached = counts.start - 1
    stride = 1
    for _ in range(tries):
        if reached >= min(counts[-1], max(horizon, 2 * unstable + 2)):
            break
        stride = min(stride, counts[-1] - reached)
        if not stable(reached + stride):
            unstable = reached = reached + stride
            stride *= 2
        elif stride > 1:
            stride //= 2
        else:
            reached += 1
    # One stable count at the very end may only be the better of odd and even.
    settled = reached > unstable + 1 or (reached > unstable and unstable < counts.start)
    return StableRounds(unstable + 1 if settled else None, reached)
