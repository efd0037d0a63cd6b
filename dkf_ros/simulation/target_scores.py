"""How well the nodes follow the targets."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dkf_ros.models.tracks import Tracks, is_unknown
from dkf_ros.protocol.messages import Estimate
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.error_tally import ErrorTally, Sums
from dkf_ros.simulation.matching import Matching, Pairing
from dkf_ros.simulation.tally import first_scored_step, mean_score

_CENTRALIZED_KEYS = ("mse", "position_rmse", "mota", "idf1", "ospa")

Pairs = list[tuple[int, int]]  # Each a row of the truth, and a row of the tracks


def same_names(truth: Tracks, tracks: Tracks) -> Pairs:
    rows = {name: row for row, name in enumerate(tracks.names)}
    return [(target, rows[name]) for target, name in enumerate(truth.names) if name in rows]


def _holders(estimates: Mapping[int, Estimate]) -> Iterator[tuple[list[int], Tracks]]:
    """Each estimate once, with the nodes that hold the very same."""
    groups: dict[int, list[int]] = {}
    for node, estimate in estimates.items():
        groups.setdefault(id(estimate.belief), []).append(node)
    return ((nodes, estimates[nodes[0]].tracks) for nodes in groups.values())


class TargetScores:
    """The errors of each node's tracks. Where targets come and go, also how well those match them.

    The centralized filter counts as one more node.
    """

    def __init__(self, scenario: Scenario, nodes: Sequence[int]) -> None:
        model = scenario.model
        self._scenario, self._nodes, self._centralized = scenario, nodes, len(scenario.network)
        self._errors = ErrorTally(self._centralized + 1, model.size, model.positions)
        self._matchings: dict[int, Matching] = defaultdict(Matching)
        self._names: dict[int, set[str]] = defaultdict(set)
        self._followers = self._agreeing = 0  # Pairs of nodes that follow one target at one step

    def add_step(
        self, estimates: Mapping[int, Estimate], centralized: Estimate | None, truth: Tracks | None
    ) -> None:
        if centralized is not None:
            estimates = {**estimates, self._centralized: centralized}
        if self._scenario.targets is not None:
            self._match(estimates, truth)
        elif truth is not None:
            for nodes, tracks in _holders(estimates):
                self._errors.add(nodes, tracks.means[0] - truth.means[0], tracks.covariances[0])
        self._errors.end_step()

    def _match(self, estimates: Mapping[int, Estimate], truth: Tracks | None) -> None:
        positions = list(self._scenario.model.positions)
        named: Counter[tuple[int, str]] = Counter()  # Nodes, by a target and their name for it
        followed: Counter[int] = Counter()
        for nodes, tracks in _holders(estimates):
            for node in nodes:
                self._names[node].update(tracks.names)
            if truth is None:
                continue
            pairing = Pairing(truth, tracks, positions)
            for node in nodes:
                self._matchings[node].add(pairing)
            unknown = is_unknown(tracks.covariances)[:, positions]
            count = len(nodes) - (self._centralized in nodes)
            # A tag's track is its own, however far off.
            for target, row in same_names(truth, tracks) or pairing.pairs:
                named[target, tracks.names[row]] += count
                followed[target] += count
                if not unknown[row].any():
                    error = tracks.means[row] - truth.means[target]
                    self._errors.add(nodes, error, tracks.covariances[row])
        self._agreeing += sum(count * (count - 1) for count in named.values())
        self._followers += sum(count * (count - 1) for count in followed.values())

    def sums(self) -> list[Sums]:
        """So far: of all the nodes, and of the centralized filter."""
        return self._errors.sums([self._nodes, [self._centralized]])

    def scores(self, *, skip_first_fifth: bool) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Those of the whole network, and of each node."""
        singly = [*self._nodes, self._centralized]
        if self._scenario.targets is None:
            first = first_scored_step(self._errors.steps) if skip_first_fifth else 0
            groups = [self._nodes, *([node] for node in singly)]
            overall, *nodes, centralized = self._of_one_target(groups, first)
        else:  # They come and go all the time, so there is no start to skip.
            *nodes, centralized = map(self._of_several, singly)
            share = self._agreeing / self._followers if self._followers else None
            overall = {key: mean_score(nodes, key) for key in centralized}
            overall["name_agreement"] = share
        keys = filter(centralized.__contains__, _CENTRALIZED_KEYS)
        return overall | {f"centralized_{key}": centralized[key] for key in keys}, nodes

    def _of_one_target(
        self, groups: Sequence[Sequence[int]], first_step: int
    ) -> Iterator[dict[str, Any]]:
        errors, has_covariance = self._errors, self._scenario.traits.has_covariance
        sums = zip(groups, errors.sums(groups), errors.sums(groups, first_step), strict=True)
        for nodes, whole, settled in sums:
            yield {
                "mse": settled.mse,
                "nees": settled.mean_nees if has_covariance else None,
                "position_rmse": whole.position_rmse,
                "median_error": errors.median(nodes),
                "coverage": settled.coverage if has_covariance else None,
            }

    def _of_several(self, node: int) -> dict[str, Any]:
        (sums,) = self._errors.sums([[node]])
        return {
            "tracks": len(self._names[node]),
            **self._matchings[node].scores(),
            "mse": sums.mse,
            "nees": sums.mean_nees,
            "position_rmse": sums.position_rmse,
        }
