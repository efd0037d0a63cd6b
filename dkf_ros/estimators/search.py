"""Noticing that the target is lost, and finding it again.

It is lost when its deviation rivals its distance from the sensors. Ranges and bearings are then
held back, until they leave only one place.
"""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.locate import MEMORY, MOST_SIGHTINGS, LatestReadings, Solution
from dkf_ros.estimators.record import Record
from dkf_ros.models.gaussian import Belief, condition
from dkf_ros.models.linalg import transpose
from dkf_ros.models.mirror import Mirror
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.observation import Observation, linearize, sensor_distance, within_range
from dkf_ros.models.weighing import weigh

VAGUE = 0.25**2  # The position's variance, as a share of its squared distance
_CURVED = 10  # The variance of a reading with its tangent's error, over that without
_GUESS_LASTS = 50_000_000
_EMPTY: Mapping = MappingProxyType({})


class Reacquisition(NamedTuple):
    latest: Mapping[int, Record] = _EMPTY  # The nonlinear readings, by source
    lost_since: int | None = None
    tried: tuple[int, int] = 0, 0  # When the held readings were last solved, and how many
    guess: Solution | None = None  # While a mirror image fits as well

    @classmethod
    def over(cls, latest: Iterable[Record], lost_since: int | None = None) -> "Reacquisition":
        """From each sensor's latest record."""
        polar = {each.source: each for each in latest if not each.observation.is_linear}
        return cls(polar, lost_since if polar else None)

    def since(self, stamp: int) -> list[Record]:
        """The latest readings from then on, oldest first."""
        recent = [record for record in self.latest.values() if record.stamp >= stamp]
        return sorted(recent, key=lambda record: (record.stamp, record.source))[-MOST_SIGHTINGS:]


class Search:
    def __init__(self, model: MotionModel, patience: int, mirror: Mirror) -> None:
        self._model, self._patience, self._mirrored = model, patience, mirror.ambiguous_at_once
        self._positions = list(model.positions)

    def look(
        self, belief: Belief, layout: Layout, search: Reacquisition, records: list[Record]
    ) -> tuple[Belief, Reacquisition, list[Record]]:
        """Before the update with the readings of one stamp. Also gives those that it has taken."""
        polar = [record for record in records if not record.observation.is_linear]
        if not polar:
            return belief, search, []
        oldest = polar[0].stamp - MEMORY
        latest = {key: each for key, each in search.latest.items() if each.stamp > oldest}
        latest |= {record.source: record for record in polar}
        visible = layout.visible(belief)
        if not (self._is_lost(visible, polar) and self._is_lost(visible, [*latest.values()])):
            return belief, Reacquisition(latest), []
        return self._seek(belief, layout, search._replace(latest=latest), polar)

    def best_guess(self, belief: Belief, search: Reacquisition) -> Belief:
        """While a mirror image fits as well: the prior's side, with a covariance that has both."""
        if search.guess is None or search.lost_since is None:
            return belief
        mean, covariance = search.guess.belief
        apart = search.guess.rivals - mean
        return Belief(mean, covariance + (apart @ transpose(apart)).sum(axis=0) / (len(apart) + 1))

    def _is_lost(self, belief: Belief, polar: Sequence[Record]) -> bool:
        variance = sum(belief.covariance.item(place, place) for place in self._positions)
        position = self._model.position_rows @ belief.mean
        return all(
            variance > VAGUE * sensor_distance(each, position) ** 2
            if each.function.uses_position
            else self._is_curved(each, belief)
            for each in (record.observation for record in polar)
        )

    def _is_curved(self, observation: Observation, belief: Belief) -> bool:
        """A sensor with no place is at no distance, so the error of its tangent must tell."""
        noise = linearize(observation, belief, self._model.kinematic_rows).R
        return bool((noise > _CURVED * observation.R).diagonal().any())

    def _seek(
        self, belief: Belief, layout: Layout, search: Reacquisition, polar: list[Record]
    ) -> tuple[Belief, Reacquisition, list[Record]]:
        now, since = polar[0].stamp, search.lost_since
        if since is None:
            search = search._replace(lost_since=(since := now))
        held = search.since(since)
        visible = layout.visible(belief)
        # Solving is costly, and the same sensors a moment later give the same answer.
        pause = self._patience if search.guess is None else _GUESS_LASTS
        if len(held) == search.tried[1] and now - search.tried[0] < pause:
            if search.guess is not None:
                return belief, search, polar
        elif sum(record.size for record in held) >= min(2, len(self._positions)):
            search = search._replace(tried=(now, len(held)))
            solution = LatestReadings(self._model, held, now).solve(visible)
            if not self._is_lost(solution.belief, held):
                waited = now - since >= self._patience
                if not solution.is_ambiguous or (self._mirrored and waited):
                    found = layout.around(solution.belief, self._model)
                    return found, Reacquisition(search.latest), polar
                return belief, search._replace(guess=solution), polar
        search = search._replace(guess=None)
        if now - since < self._patience:
            return belief, search, polar
        # Too few sensors speak. Their tangents, with all their curvature, are better than nothing.
        for record in polar:
            if near := within_range(record.observation, visible, self._model.kinematic_rows):
                rows = np.pad(near.C, ((0, 0), (0, layout.size - layout.model_size)))
                evidence, _ = weigh(near._replace(C=rows), belief, None)
                belief = condition(belief, evidence.information, evidence.vector)
                visible = layout.visible(belief)
        return belief, search, []
