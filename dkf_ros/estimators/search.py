"""Noticing that the target is lost, and finding it again.

It is lost when its deviation rivals its distance from the sensors, or when readings have disagreed
for long and another place explains more of them. Ranges and bearings are then held back, until
they leave only one place.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.drifts import Drifts
from dkf_ros.estimators.locate import Sightings, Solution
from dkf_ros.estimators.record import Record
from dkf_ros.models.gaussian import Belief, condition
from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.mirror import Mirror
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.observation import within_range
from dkf_ros.models.weighing import Innovation, gate_bound, weigh

_LOST = 0.25  # The deviation's share of the distance
_MEMORY = 5 * 10**9  # Nanoseconds for which a sensor's latest reading still says something
_GUESS_LASTS = 50_000_000
_MOST_SIGHTINGS = 64
# Whatever the gate, a reading beyond this probability speaks against the estimate.
_DOUBT = 0.999
_EMPTY: Mapping = MappingProxyType({})


class Watch(NamedTuple):
    latest: Mapping[int, Record] = _EMPTY  # By source
    doubted_since: Mapping[int, int] = _EMPTY  # By source, while it disagrees with the estimate
    lost_since: int | None = None
    tried: tuple[int, int] = 0, 0  # When the held readings were last solved, and how many
    guess: Solution | None = None  # While a mirror image fits as well
    outvoted: int | None = None  # When another place last explained more readings


class Search:
    def __init__(self, model: MotionModel, patience: int, mirror: Mirror) -> None:
        self._model, self._patience, self._mirrored = model, patience, mirror.at_a_glance
        self._positions = list(model.positions)

    def may_be_needed(self, records: Sequence[Record], watch: Watch) -> bool:
        """Linear sensors with no gate cannot mislead a Kalman filter."""
        return bool(watch.latest) or any(r.gate or r.observation.kind != "linear" for r in records)

    def note(self, watch: Watch, judged: Sequence[tuple[Sequence[Record], Innovation]]) -> Watch:
        """Keep track of who disagrees."""
        doubted = dict(watch.doubted_since)
        for records, innovation in judged:
            bound = gate_bound(_DOUBT, records[0].observation.size)
            for record, squared in zip(records, innovation.squared.tolist(), strict=True):
                if squared <= bound:
                    doubted.pop(record.source, None)
                elif record.gate or record.observation.kind != "linear":
                    doubted.setdefault(record.source, record.stamp)
        return watch._replace(doubted_since=doubted) if doubted != watch.doubted_since else watch

    def look(
        self, belief: Belief, drifts: Drifts, watch: Watch, records: list[Record]
    ) -> tuple[Belief, Watch, list[Record]]:
        """Before the update with the readings of one stamp. Also gives those that it has taken."""
        now = records[0].stamp
        latest = {key: each for key, each in watch.latest.items() if now - each.stamp < _MEMORY}
        latest |= {record.source: record for record in records}
        watch = Watch(latest, *watch[1:])
        if watch.doubted_since:
            belief, watch = self._reconsider(belief, drifts, watch, records)
        polar = [record for record in records if record.observation.kind != "linear"]
        if not polar:
            return belief, watch, []
        visible = drifts.visible(belief)
        if not self._is_lost(visible, polar) or not self._is_lost(visible, self._polar(watch)):
            if watch.lost_since is not None:
                watch = Watch(latest)
            return belief, watch, []
        return self._seek(belief, drifts, watch, polar)

    def best_guess(self, belief: Belief, watch: Watch) -> Belief:
        """While a mirror image fits as well: the prior's side, with a covariance that has both."""
        if watch.guess is None or watch.lost_since is None:
            return belief
        (mean, covariance), rivals = watch.guess
        apart = rivals - mean
        return Belief(mean, covariance + (apart @ transpose(apart)).sum(axis=0) / (len(apart) + 1))

    def _polar(self, watch: Watch) -> list[Record]:
        return [each for each in self._recent(watch) if each.observation.kind != "linear"]

    def _recent(self, watch: Watch) -> list[Record]:
        ordered = sorted(watch.latest.values(), key=lambda record: (record.stamp, record.source))
        return ordered[-_MOST_SIGHTINGS:]

    def _distance(self, belief: Belief, record: Record) -> float:
        observation = record.observation
        if (distance := observation.distance) is not None:
            return abs(distance)
        sight = self._model.position_rows @ belief.mean - observation.geometry
        return float(np.linalg.norm(sight[:2]))

    def _is_lost(self, belief: Belief, polar: Sequence[Record]) -> bool:
        variance = sum(belief.covariance.item(place, place) for place in self._positions)
        return all(variance > (_LOST * self._distance(belief, each)) ** 2 for each in polar)

    def _seek(
        self, belief: Belief, drifts: Drifts, watch: Watch, polar: list[Record]
    ) -> tuple[Belief, Watch, list[Record]]:
        now, since = polar[0].stamp, watch.lost_since
        if since is None:
            watch = watch._replace(lost_since=(since := now))
        held = [record for record in self._polar(watch) if record.stamp >= since]
        visible = drifts.visible(belief)
        # Solving is costly, and the same sensors a moment later give the same answer.
        pause = self._patience if watch.guess is None else _GUESS_LASTS
        if len(held) == watch.tried[1] and now - watch.tried[0] < pause:
            if watch.guess is not None:
                return belief, watch, polar
        elif sum(record.observation.size for record in held) >= min(2, len(self._positions)):
            watch = watch._replace(tried=(now, len(held)))
            solution = Sightings(self._model, held, now).solve(visible)
            if not self._is_lost(solution.belief, held):
                waited = now - since >= self._patience
                if not len(solution.rivals) or (self._mirrored and waited):
                    found = drifts.convert(solution.belief, Drifts(drifts.model_size))
                    return found, Watch(watch.latest), polar
                return belief, watch._replace(guess=solution), polar
        watch = watch._replace(guess=None)
        if now - since < self._patience:
            return belief, watch, polar
        # Too few sensors speak. Their tangents, with all their curvature, are better than nothing.
        for record in polar:
            if near := within_range(record.observation, visible, self._model.position_rows):
                rows = np.pad(near.C, ((0, 0), (0, drifts.size - drifts.model_size)))
                evidence, _ = weigh(near._replace(C=rows), belief, None)
                belief = condition(belief, evidence.information, evidence.vector)
                visible = drifts.visible(belief)
        return belief, watch, []

    def _reconsider(
        self, belief: Belief, drifts: Drifts, watch: Watch, records: list[Record]
    ) -> tuple[Belief, Watch]:
        """Give the estimate up if another place explains more readings than it does."""
        now, doubted = records[0].stamp, watch.doubted_since
        overdue = [
            each for each in records if now - doubted.get(each.source, now) >= self._patience
        ]
        if not overdue:
            return belief, watch
        visible, recent = drifts.visible(belief), self._recent(watch)
        sightings = Sightings(self._model, recent, now)
        bounds = [
            0.0,
            *(gate_bound(_DOUBT, m + 1) for m in range(max(r.observation.size for r in recent))),
        ]
        vague = Belief(
            visible.mean, visible.covariance + sum(self._slack(visible, r) for r in overdue)
        )
        rival = sightings.solve(vague).belief
        support = sightings.agreeing(visible, bounds)
        if sightings.agreeing(rival, bounds) <= support:
            again = {source: now for source in doubted if source in watch.latest}
            return belief, watch._replace(doubted_since=again, outvoted=None)
        since = min(doubted[each.source] for each in overdue)
        # One wild reading may by chance fit a far place, along with the sound ones. Two seldom do.
        if support and (watch.outvoted is None or watch.outvoted < since):
            return belief, watch._replace(outvoted=now)
        # It got there somehow, so its velocity is in doubt too.
        seconds = max(now - since, 10**9) / 1e9
        covariance, velocities = vague.covariance.copy(), list(self._model.velocities)
        speed = np.linalg.norm((rival.mean - visible.mean)[self._positions]) / seconds
        covariance[velocities, velocities] += min(speed**2, _speed_squared(visible, velocities))
        belief = drifts.convert(Belief(visible.mean, covariance), Drifts(drifts.model_size))
        return belief, Watch(watch.latest, lost_since=recent[0].stamp)

    def _slack(self, belief: Belief, record: Record) -> Array:
        """A covariance that leaves the state free in all that a reading sees."""
        observation, rows = record.observation, self._model.position_rows
        if observation.kind == "linear":
            miss = observation.values - observation.geometry @ belief.mean
            back = np.linalg.pinv(observation.geometry)
            return 4 * np.vdot(miss, miss) * back @ back.T
        reach = np.linalg.norm(rows @ belief.mean - observation.geometry) + self._distance(
            belief, record
        )
        return reach**2 * rows.T @ rows


def _speed_squared(belief: Belief, velocities: list[int]) -> float:
    return 4 * float(
        (belief.mean[velocities, 0] ** 2 + belief.covariance[velocities, velocities]).sum()
    )
