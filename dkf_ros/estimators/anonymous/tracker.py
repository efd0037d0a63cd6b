"""One step of the tracker: tracks move, meet the scans, end and start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkf_ros.estimators.anonymous.association import Assignment, Association, Detections, Velocities
from dkf_ros.estimators.anonymous.batches import inverse, times
from dkf_ros.estimators.anonymous.bodies import Places
from dkf_ros.estimators.anonymous.crowd import TrackTable, free_name, name_of
from dkf_ros.estimators.anonymous.doubles import without_doubles
from dkf_ros.estimators.anonymous.scan import Scan
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array, symmetrize, transpose
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.tracks import Targets

# Seconds that a target is expected to stay, and that a track lasts once it has left the view.
_STAY, _LEAVE = 100, 0.25
# Probabilities: that a detection which no track explains is a new target, below which a track
# ends, and above which it is published.
_NEW, _GONE, _LIKELY = 0.03, 0.001, 0.5
_UNEXPLAINED = 0.3


@dataclass(frozen=True, eq=False)
class MultiTargetTracker:
    model: MotionModel
    newborn: Belief  # Of a new target, but for its position
    targets: Targets
    on_assignment: Callable[[Sequence[Scan], Assignment], object] = lambda *_: None

    @cached_property
    def positions(self) -> list[int]:
        return list(self.model.positions)

    def advance(
        self, crowd: TrackTable, step: int, scans: Sequence[Scan]
    ) -> tuple[TrackTable, Sequence[int]]:
        """The crowd a step later, and the source of each track that the limit left out."""
        model, radius, most = self.model, self.targets.radius, self.targets.max_tracks
        crowd = crowd._replace(
            means=crowd.means @ model.A.T,
            covariances=model.predict_covariance(crowd.covariances),
            existence=crowd.existence * np.exp(-model.period / _STAY),
        )
        if not scans:
            return self._remaining(crowd, step), ()
        detections = Detections.of(scans, step * model.period_ns, radius)
        unexplained = np.ones(len(detections.scan))
        if len(crowd.names):
            crowd, unexplained = self._update(crowd, step, scans, detections)
        crowd = self._remaining(crowd, step)
        crowd = crowd.joined(self._started(crowd, step, scans, detections, unexplained))
        crowd = without_doubles(crowd, self.positions, radius, step - crowd.born <= 1)
        order = np.lexsort((crowd.names, crowd.born))
        return crowd.rows(order[:most]), crowd.watcher[order[most:]].tolist()

    def published(self, crowd: TrackTable, step: int) -> TrackTable:
        """A scan that is still on its way can rename a young track, so those are held back."""
        confirmed = step - crowd.born >= self.targets.confirmation
        return crowd.rows(confirmed & (crowd.existence > _LIKELY))

    def _remaining(self, crowd: TrackTable, step: int) -> TrackTable:
        return crowd.rows((crowd.existence > _GONE) & (step - crowd.seen <= self.targets.silence))

    def _update(
        self, crowd: TrackTable, step: int, scans: Sequence[Scan], detections: Detections
    ) -> tuple[TrackTable, Array]:
        positions = self.positions
        across = crowd.covariances[:, :, positions]
        points, spread = crowd.means[:, positions], across[:, positions]
        in_view = np.array(
            [scan.detector.view.sees(points.T, scan.detector.place) for scan in scans]
        )
        sources = np.array([scan.source for scan in scans])
        # A track that no scan covers may be in the view of a sensor whose scan has not arrived.
        has_left = ~in_view.any(axis=0) & (crowd.watcher == sources[:, None]).any(axis=0)
        existence = crowd.existence * np.where(has_left, np.exp(-self.model.period / _LEAVE), 1)
        assignment = Association(
            Places(points, spread, existence),
            self._motion(crowd),
            scans,
            in_view,
            detections,
            self.targets.radius,
        ).outcome()
        self.on_assignment(scans, assignment)
        places, seen, unexplained, _ = assignment
        # The scans speak of the position alone, and the rest of the state follows it.
        gain = across @ inverse(spread)
        detected = seen.sum(axis=0) > 0.5
        return crowd._replace(
            seen=np.where(detected, step, crowd.seen),
            watcher=np.where(detected, sources[seen.argmax(axis=0)], crowd.watcher),
            existence=places.existence,
            means=crowd.means + times(gain, places.means - points),
            covariances=symmetrize(
                crowd.covariances - gain @ (spread - places.covariances) @ transpose(gain)
            ),
        ), unexplained

    def _motion(self, crowd: TrackTable) -> Velocities:
        rows = self._velocity_rows
        return Velocities(crowd.means @ rows.T, rows @ crowd.covariances @ rows.T)

    @cached_property
    def _velocity_rows(self) -> Array:
        rows = np.zeros((len(self.positions), self.model.size))
        rows[range(len(self.model.velocities)), self.model.velocities] = 1
        return rows

    def _started(
        self,
        crowd: TrackTable,
        step: int,
        scans: Sequence[Scan],
        detections: Detections,
        unexplained: Array,
    ) -> TrackTable:
        """A faint track at each detection that no track explains. The next scans decide."""
        (new,) = np.nonzero(unexplained > _UNEXPLAINED)
        count, positions, of_scan = len(new), self.positions, detections.scan[new]
        means = np.repeat(self.newborn.mean.T, count, axis=0)
        means[:, positions] = detections.points[new]
        covariances = np.repeat(self.newborn.covariance[None], count, axis=0)
        covariances[:, positions] = covariances[:, :, positions] = 0
        rows, columns = np.ix_(positions, positions)
        velocity = self._velocity_rows @ self.newborn.covariance @ self._velocity_rows.T
        moved = detections.early[new, None, None] ** 2 * velocity
        covariances[:, rows, columns] = detections.covariances[new] + moved
        taken = set(crowd.names.tolist())
        within = new - np.searchsorted(detections.scan, of_scan)
        names = [
            free_name(name_of(scans[scan].stamp, scans[scan].source, index), taken)
            for scan, index in zip(of_scan.tolist(), within.tolist(), strict=True)
        ]
        now = np.full(count, step)
        return TrackTable(
            np.array(names, dtype=np.int64),
            now,
            now,
            np.array([scan.source for scan in scans])[of_scan],
            _NEW * unexplained[new],
            means,
            covariances,
        )
