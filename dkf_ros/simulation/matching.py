"""How well one node's tracks follow the true targets: MOTA, IDF1 and OSPA.

The sources are Bernardin and Stiefelhagen, "Evaluating multiple object tracking performance: the
CLEAR MOT metrics"; Ristani and others, "Performance measures and a data set for multi-target,
multi-camera tracking"; and Schuhmacher, Vo and Vo, "A consistent metric for performance evaluation
of multi-object filters".
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Tracks

MATCH = 1.0  # Metres within which a track is of a target


def _cheapest_pairs(costs: Array) -> tuple[Array, Array]:
    from scipy.optimize import linear_sum_assignment  # A single target needs none of SciPy.

    rows, columns = linear_sum_assignment(costs)
    return rows, columns


class Pairing:
    """The closest pairing of true targets with tracks at one step.

    Attributes:
        distances: (targets, tracks), along the axes that the truth has.
        pairs: The row and the column of each pair that is near.
        ospa: Of order 1, in metres.
    """

    def __init__(self, truth: Tracks, tracks: Tracks, positions: Sequence[int]) -> None:
        self.targets, self.tracks = truth.names, tracks.names
        true = truth.means[:, None, positions]
        apart = np.where(np.isnan(true), 0, true - tracks.means[:, positions])
        self.distances = np.linalg.norm(apart, axis=2)
        near = self.distances <= MATCH
        capped = np.where(near, self.distances, MATCH)
        rows, columns = _cheapest_pairs(capped)
        most = max(near.shape)
        self.ospa = float(capped[rows, columns].sum() + MATCH * (most - len(rows))) / max(most, 1)
        closest = zip(rows.tolist(), columns.tolist(), strict=True)
        self.pairs = [pair for pair in closest if near[pair]]

    def names(self) -> dict[str, str]:
        """The track of each target that has one."""
        return {self.targets[row]: self.tracks[column] for row, column in self.pairs}


class Matching:
    """Sums over the steps."""

    def __init__(self) -> None:
        self._steps = self._targets = self._tracks = self._matches = self._switches = 0
        self._ospa = 0.0
        self._last: dict[str, str] = {}  # The track that each target last had
        self._together: Counter[tuple[str, str]] = Counter()  # Steps near, by target and track

    def add(self, pairing: Pairing) -> None:
        targets, tracks, distances = pairing.targets, pairing.tracks, pairing.distances
        near = distances <= MATCH
        self._steps += 1
        self._targets += len(targets)
        self._tracks += len(tracks)
        self._together.update((targets[i], tracks[j]) for i, j in np.argwhere(near).tolist())
        self._follow(targets, tracks, np.where(near, distances, np.inf))
        self._ospa += pairing.ospa

    def _follow(self, targets: Sequence[str], tracks: Sequence[str], costs: Array) -> None:
        """A target keeps its track while that is near. As many as can be of the rest are paired."""
        index = {name: column for column, name in enumerate(tracks)}
        for row, target in enumerate(targets):
            column = index.get(self._last.get(target, ""))
            if column is not None and costs[row, column] <= MATCH:
                costs[row] = costs[:, column] = np.inf
                self._matches += 1
        beyond_any_sum = MATCH * (1 + min(costs.shape))
        for row, column in zip(*_cheapest_pairs(costs.clip(max=beyond_any_sum)), strict=True):
            if costs[row, column] <= MATCH:
                self._matches += 1
                self._switches += self._last.get(targets[row], tracks[column]) != tracks[column]
                self._last[targets[row]] = tracks[column]

    def scores(self) -> dict[str, Any]:
        """MOTA and IDF1 are in percent, and OSPA is the mean over the steps, in metres."""
        misses, false = self._targets - self._matches, self._tracks - self._matches
        errors, both = misses + false + self._switches, self._targets + self._tracks
        counts = {"misses": misses, "false_tracks": false, "switches": self._switches}
        return {
            "mota": 100 * (1 - errors / self._targets) if self._targets else None,
            "idf1": 200 * self._identified() / both if both else None,
            "ospa": self._ospa / self._steps if self._steps else None,
            **{key: count if self._steps else None for key, count in counts.items()},
        }

    def _identified(self) -> int:
        """The most steps that targets spend near their tracks, if each may have only one."""
        from scipy.sparse import coo_matrix
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching

        if not self._together:
            return 0
        rows, columns = (
            np.unique(names, return_inverse=True)[1] for names in zip(*self._together, strict=True)
        )
        # Each target also has a track of its own that it never met. A weight of zero is no edge.
        own = np.arange(rows.max() + 1)
        weights = np.append(list(self._together.values()), np.zeros(len(own))) + 1
        places = np.append(rows, own), np.append(columns, columns.max() + 1 + own)
        graph = coo_matrix((weights, np.array(places, dtype=np.int32))).tocsr()
        return int(graph[min_weight_full_bipartite_matching(graph, maximize=True)].sum()) - len(own)
