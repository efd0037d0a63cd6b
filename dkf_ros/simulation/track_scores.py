"""The scores of a run with several targets, summed as the nodes' tracks come in."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Tracks
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.matching import Matching, Pairing
from dkf_ros.simulation.scores import Scores, is_unknown, normalized_errors

_REFERENCE_KEYS = ("mse", "position_rmse", "mota", "idf1", "ospa")


class _Tally:
    """One node's."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._matching = scenario, Matching()
        self._positions = list(scenario.model.positions)
        self.estimates = self._late = 0
        self._names: set[str] = set()
        # Of the squared errors of the state and the position, of the NEES, and of their count.
        self.sums = np.zeros(4)

    def add(self, tracks: Tracks, late: int, truth: Tracks | None) -> dict[str, str]:
        """Gives the track that each true target has."""
        self.estimates += 1
        self._late += late
        self._names.update(tracks.names)
        if truth is None:
            return {}
        pairing = Pairing(truth, tracks, self._positions)
        self._matching.add(pairing)
        rows, columns = pairing.rows, pairing.columns
        if not set(truth.names).isdisjoint(tracks.names):
            # A tag's track is its own, however far off.
            _, rows, columns = np.intersect1d(truth.names, tracks.names, return_indices=True)
        self._add_errors(tracks.means[columns] - truth.means[rows], tracks.covariances[columns])
        return {truth.names[i]: tracks.names[j] for i, j in zip(rows, columns, strict=True)}

    def _add_errors(self, errors: Array, covariances: Array) -> None:
        """A tag that has not been found yet has no error."""
        found = ~is_unknown(covariances)[:, self._positions].any(axis=1)
        if not found.any():
            return
        errors = errors[found]
        squares = np.where(np.isnan(errors), 0, errors) ** 2
        nees = normalized_errors(errors, covariances[found])
        self.sums += squares.sum(), squares[:, self._positions].sum(), nees.sum(), len(errors)

    def scores(self) -> dict[str, Any]:
        *sums, count = self.sums.tolist()
        mse, position, nees = (each / count if count else None for each in sums)
        rounds = self.estimates * self._scenario.setting.options.rounds
        return {
            "tracks": len(self._names),
            **self._matching.scores(),
            "mse": mse,
            "nees": nees,
            "position_rmse": position and position**0.5,
            "late_rounds": self._late / max(1, rounds),
        }


class TrackScoreboard(Scores):
    """What `Scoreboard` is for one target."""

    def __init__(self, scenario: Scenario, nodes: Sequence[int] | None = None) -> None:
        self._scenario, self._reference = scenario, _Tally(scenario)
        chosen = range(len(scenario.network)) if nodes is None else nodes
        self._nodes = {node: _Tally(scenario) for node in chosen}
        self._pairs = self._agreeing = 0  # Of nodes that both follow a target at a step
        self.steps = 0

    def add_step(
        self,
        estimates: Mapping[int, tuple[Tracks, int]],
        centralized: Tracks | None,
        truth: Tracks | None,
    ) -> None:
        self.steps += 1
        if centralized is not None:
            self._reference.add(centralized, 0, truth)
        found = [self._nodes[node].add(*each, truth) for node, each in estimates.items()]
        named = Counter(pair for names in found for pair in names.items())
        followed = Counter(target for names in found for target in names)
        self._agreeing += sum(count * (count - 1) for count in named.values())
        self._pairs += sum(count * (count - 1) for count in followed.values())

    def error_sums(self) -> Array:
        """(2, 4): a tally's sums so far, for all the nodes and for the centralized filter."""
        return np.array([sum(tally.sums for tally in self._nodes.values()), self._reference.sums])

    def result(self, *, skip_first_fifth: bool = False) -> dict[str, Any]:
        """Every step counts, since targets come and go all the time."""
        scenario, reference = self._scenario, self._reference.scores()
        nodes = [
            {"id": scenario.network.ids[node], "estimates": tally.estimates, **tally.scores()}
            for node, tally in self._nodes.items()
        ]
        return {
            "filter": scenario.filter.type,
            "rounds": scenario.setting.options.rounds,
            "steps": self.steps,
            **{key: mean_of(nodes, key) for key in reference},
            "name_agreement": self._agreeing / self._pairs if self._pairs else None,
            **{f"centralized_{key}": reference[key] for key in _REFERENCE_KEYS},
            "nodes": nodes,
        }


def mean_of(results: Sequence[Mapping[str, Any]], key: str) -> float | None:
    """Over those that have the score."""
    values = [each[key] for each in results if each[key] is not None]
    return float(np.mean(values)) if values else None
