"""How consensus nodes find out that their sensors disagree, with no majority.

They share no readings, so they cannot outvote a sensor. But while any sensor dissents from the
estimate, they pass on each node's stance, and each can count. A stance is a row: the node's key,
the step, how many of its sensors back the estimate, how many dissent, and where those put it.
"""

from math import ceil

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.intersection import covering
from dkf_ros.filters.own_evidence import Stance
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.protocol.peers import KEY_LIMIT, MOST_PEERS

_MARK = -(2.0**63)  # Stances stand before a handover, behind this number and their count.
_KEY, _STEP, _BACKERS, _DISSENTERS, _OFFSET = range(5)
_MEMORY_SECONDS, _LEAST_MEMORY_STEPS = 2, 5


class Dissent:
    def __init__(self, model: MotionModel, key: int, patience: int) -> None:
        """`patience` is in nanoseconds."""
        self._model, self._key, self._patience = model, key, ceil(patience / model.period_ns)
        self._memory = max(ceil(_MEMORY_SECONDS / model.period), _LEAST_MEMORY_STEPS)
        self._stances: dict[int, Array] = {}
        self._last_dissent = -np.inf
        self._undecided_steps = 0

    @property
    def is_undecided(self) -> bool:
        """Whether several sensors have had no majority for longer than the patience."""
        return self._undecided_steps > self._patience

    def before(self, handover: Array) -> Array:
        if not self._stances:
            return handover
        return np.concatenate([[_MARK, len(self._stances)], *self._stances.values(), handover])

    def hear(self, handover: Array, step: int) -> Array:
        """Gives the handover without its stances. Raises RefusedError."""
        if len(handover) < 2 or handover[0] != _MARK:
            return handover
        width = _OFFSET + self._model.size
        if not 0 < handover[1] * width < len(handover) - 2:
            raise RefusedError("wrong_size", "it has fewer stances than it says")
        end = 2 + int(handover[1]) * width
        rows = handover[2:end].reshape(-1, width)
        if not (np.abs(rows).max(initial=0) <= KEY_LIMIT and (rows[:, _STEP] <= step).all()):
            raise RefusedError("malformed", "it has an impossible stance")
        for row in rows:
            known = self._stances.get(key := int(row[_KEY]))
            if len(self._stances) < MOST_PEERS if known is None else row[_STEP] > known[_STEP]:
                self._note(key, row)
        return handover[end:]

    def _note(self, key: int, row: Array) -> None:
        self._stances[key] = row
        if row[_DISSENTERS] > 0:
            self._last_dissent = max(self._last_dissent, row[_STEP])

    def covered(self, step: int, estimate: Belief, own: Stance) -> Belief:
        """What to publish: with no majority for the estimate, its covariance covers all sides."""
        oldest = step - self._memory
        if not own.dissenters and self._last_dissent < oldest:
            self._stances, self._undecided_steps = {}, 0
            return estimate
        self._stances = {key: row for key, row in self._stances.items() if row[_STEP] >= oldest}
        offset = np.clip(own.offset, -KEY_LIMIT, KEY_LIMIT)
        self._note(self._key, np.r_[self._key, step, own.backers, own.dissenters, offset])
        rows = np.array([*self._stances.values()])
        backers, dissenters = rows[:, [_BACKERS, _DISSENTERS]].sum(axis=0)
        undecided = backers <= dissenters and backers + dissenters > 1
        self._undecided_steps = self._undecided_steps + 1 if undecided else 0
        if backers > dissenters or not dissenters:
            return estimate
        offsets = rows[rows[:, _DISSENTERS] > 0, _OFFSET:, None]
        cover = covering(offsets, self._model.position_rows)
        return Belief(estimate.mean, estimate.covariance + cover)
