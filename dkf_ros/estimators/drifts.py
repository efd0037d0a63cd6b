"""The sensors' slow errors, as hidden states behind the model's own.

A sensor's states come with its first reading, and go when it has been silent for so long that
nothing is known of them.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.record import Record, with_drift_as_noise
from dkf_ros.models.drift import Drift
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import Transition

MOST_HIDDEN_STATES = 200
_FORGOTTEN_AFTER = 4  # Times of a drift
_LEAST_VARIANCE = 1e-18  # A deviation of zero would make the covariance singular.


class Carried(NamedTuple):
    source: int
    drift: Drift
    heard: int  # The stamp of its sensor's latest reading

    @property
    def size(self) -> int:
        return self.drift.deviations.shape[-1]


class Drifts:
    """Which hidden states a belief has, in the order of their sources' keys."""

    def __init__(self, model_size: int, carried: Iterable[Carried] = ()) -> None:
        self.model_size = self.size = model_size
        self.carried = {each.source: each for each in sorted(carried, key=lambda c: c.source)}
        self.columns: dict[int, range] = {}
        for source, each in self.carried.items():
            self.columns[source] = range(self.size, self.size + each.size)
            self.size += each.size
        if self.carried:
            drifts = [each.drift for each in self.carried.values()]
            deviations = np.concatenate([drift.deviations for drift in drifts], axis=-1)
            self._variances = deviations**2 + _LEAST_VARIANCE
            self._times = np.concatenate(
                [np.asarray(d.time)[..., None] * np.ones_like(d.deviations) for d in drifts], -1
            )

    @cached_property
    def hidden(self) -> Array:
        """For the kernel: each hidden state's variance, and 1 / its time."""
        if not self.carried:
            return np.zeros((0, 2))
        return np.column_stack([self._variances, 1 / self._times])

    def serving(self, records: Sequence[Record], now: int) -> "Drifts":
        """With states for these records, and without the forgotten. Itself if nothing changes."""
        if not self.carried and not any(record.drift for record in records):
            return self
        carried = {
            source: each
            for source, each in self.carried.items()
            if now - each.heard < _FORGOTTEN_AFTER * 1e9 * _first(each.drift.time)
        }
        changed = len(carried) < len(self.carried)
        room = MOST_HIDDEN_STATES - sum(each.size for each in carried.values())
        for record in records:
            if record.drift is None:
                continue
            new, old = Carried(record.source, record.drift, now), carried.get(record.source)
            if old is None:
                if new.size > room:
                    continue
                room -= new.size
            elif old.size == new.size and now - old.heard < 1e9 * _first(old.drift.time) / 2:
                continue
            carried[record.source], changed = new, True
        return Drifts(self.model_size, carried.values()) if changed else self

    def provided_for(self, record: Record, interval: float) -> Record:
        """The record, with its drift as noise if there was no room for its states."""
        if record.drift is None or record.source in self.carried:
            return record
        return with_drift_as_noise(record, interval)

    def convert(self, belief: Belief, old: "Drifts") -> Belief:
        """A belief in the layout `old`, in this one. Of a new state only its deviation is known."""
        if self.columns == old.columns:
            return belief
        taken, placed = list(range(self.model_size)), list(range(self.model_size))
        for source, columns in self.columns.items():
            if len(old.columns.get(source, ())) == len(columns):
                taken += old.columns[source]
                placed += columns
        batch = belief.covariance.shape[:-2]
        mean = np.zeros((*belief.mean.shape[:-2], self.size, belief.mean.shape[-1]))
        covariance = np.zeros((*batch, self.size, self.size))
        if self.carried:
            _diagonal(covariance)[..., self.model_size :] = self._variances
        mean[..., placed, :] = belief.mean[..., taken, :]
        covariance[..., np.c_[placed], placed] = belief.covariance[..., np.c_[taken], taken]
        return Belief(mean, covariance)

    def extend(self, motion: Transition, seconds: float) -> Transition:
        """The model's transition, and the hidden states' over the same time."""
        if not self.carried:
            return motion
        kept, n = np.exp(-seconds / self._times), self.model_size
        A, Q = np.zeros((2, *kept.shape[:-1], self.size, self.size))
        A[..., :n, :n], Q[..., :n, :n] = motion
        _diagonal(A)[..., n:], _diagonal(Q)[..., n:] = kept, self._variances * (1 - kept * kept)
        return Transition(A, Q)

    def rows(self, records: Sequence[Record], C: Array) -> Array:
        """C of stacked records, (..., k, m, n), with a 1 where a hidden state adds to a value."""
        if not self.carried:
            return C
        rows = np.zeros((*C.shape[:-1], self.size))
        rows[..., : self.model_size] = C
        for index, record in enumerate(records):
            columns = self.columns.get(record.source, ())
            if record.drift is not None and len(columns) == C.shape[-2]:
                for value, column in enumerate(columns):
                    rows[..., index, value, column] = 1
        return rows

    def visible(self, belief: Belief) -> Belief:
        """The model's own states."""
        if not self.carried:
            return belief
        n = self.model_size
        return Belief(belief.mean[..., :n, :], belief.covariance[..., :n, :n])


def _diagonal(matrix: Array) -> Array:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrix)


def _first(array: Array) -> float:
    return float(array.flat[0])
