"""The tracker as an estimator, so that `flooding` distributes it."""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.anonymous.crowd import TrackTable, pack_crowd, spoken, unpack_crowd
from dkf_ros.estimators.anonymous.doubles import union
from dkf_ros.estimators.anonymous.scan import Scan, decode_scan, encode_scan
from dkf_ros.estimators.anonymous.tracker import MultiTargetTracker
from dkf_ros.estimators.base import Estimator, Verdict
from dkf_ros.estimators.record import Encoded
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.tracks import Targets, Tracks

_NOT_EXPECTED = np.zeros(0)


class Scene(NamedTuple):
    step: int
    crowd: TrackTable
    scans: Sequence[Scan] = ()  # Of its own step
    excess: Sequence[int] = ()  # The source of each detection that the limit kept from a track
    failed: int = 0


class AnonymousTargets(Estimator[Scene]):
    def __init__(self, model: MotionModel, prior: Belief, targets: Targets) -> None:
        self._tracker, self._size = MultiTargetTracker(model, prior, targets), model.size
        self._model = model
        self._nobody = Scene(0, TrackTable.empty(model.size))

    def start(self, belief: Belief | None = None) -> Scene:
        """With nobody, whatever is known: the scans and the neighbours bring the tracks back."""
        return self._nobody

    def advance(
        self, state: Scene, step: int, records: Sequence[Scan], until: int | None = None
    ) -> Scene:
        try:
            crowd, excess = self._tracker.advance(state.crowd, step, records)
        except np.linalg.LinAlgError:
            # A step that raised would raise again at each later one, until it left the window.
            return Scene(step, self._nobody.crowd, records, failed=max(len(state.crowd.names), 1))
        if until is not None:
            period = self._model.period_ns
            A, Q = self._model.between(until - (step - 1) * period, period)
            back = np.linalg.pinv(A)
            covariances = back @ (crowd.covariances - Q) @ back.T
            crowd = crowd._replace(means=crowd.means @ back.T, covariances=covariances)
        return Scene(step, crowd, records, excess)

    def failures(self, state: Scene) -> int:
        return state.failed

    def belief(self, state: Scene) -> Tracks:
        crowd = self._tracker.published(state.crowd, state.step)
        return Tracks(tuple(map(spoken, crowd.names.tolist())), crowd.means, crowd.covariances)

    def verdicts(self, state: Scene, sources: Container[int]) -> Iterator[Verdict]:
        """One for each detection, or empty scan. A far one is no fault here, so none is judged."""
        excess = list(state.excess)
        for scan in state.scans:
            if scan.source not in sources:
                continue
            refused = min(excess.count(scan.source), len(scan.points))
            for _ in range(refused):
                excess.remove(scan.source)
                yield Verdict.of_excess(scan.source, scan.stamp)
            used = Verdict(scan.source, scan.stamp, _NOT_EXPECTED, 1.0)
            yield from [used] * (max(len(scan.points), 1) - refused)

    def merge(self, own: Scene, theirs: Scene) -> Scene:
        tracker = self._tracker
        crowd = union(own.crowd, theirs.crowd, tracker.positions, tracker.targets)
        for state in (own, theirs):
            if np.array_equal(pack_crowd(crowd), pack_crowd(state.crowd)):
                return state
        return Scene(max(own.step, theirs.step), crowd)

    def pack(self, state: Scene) -> Array:
        return np.append(state.step, pack_crowd(state.crowd))

    def unpack(self, values: Array) -> Scene:
        if not (len(values) and abs(values[0]) < 2**53):
            raise RefusedError("malformed", "its handover has no step")
        most = self._tracker.targets.max_tracks
        return Scene(int(values[0]), unpack_crowd(values[1:], self._size, most))

    def encode(self, record: Scan) -> Encoded:
        return encode_scan(record)

    def decode(self, encoded: Encoded) -> Scan:
        return decode_scan(encoded, len(self._tracker.positions))
