"""Which variables a belief holds: the target's states, and behind them the sensors' lasting errors.

A sensor's variables come with its first reading. A drift goes when the sensor has been silent for
so long that nothing is known of it. The error of a place never changes, and goes only to make room.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.places import LEAST_VARIANCE, Place, RigidFit, with_place_as_noise
from dkf_ros.estimators.record import Record, with_drift_as_noise
from dkf_ros.kernel import rows as kernel_rows
from dkf_ros.models.drift import Drift
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel, Transition

DRIFT, PLACE = "drift", "place"
MOST_HIDDEN_STATES = 200
_FORGOTTEN_AFTER = 4  # Times of a drift
_RENEWALS = 8  # In a variable's lifetime
_PLACE_KEPT = 60.0  # Seconds of silence after which a place gives way to another variable
_LARGEST_PACKED = 1e30
_NONE = range(0)

Key = tuple[str, int]  # A role, and the source of its sensor


class Variable(NamedTuple):
    """A sensor's error: of its values if it drifts, or of its position's x, y and perhaps z."""

    source: int
    process: Drift | Place
    heard: int  # About when its sensor last read

    @property
    def key(self) -> Key:
        return PLACE if isinstance(self.process, Place) else DRIFT, self.source

    @property
    def size(self) -> int:
        return len(self.process.deviations)

    @property
    def lifetime(self) -> float:
        """In nanoseconds of silence."""
        if isinstance(self.process, Place):
            return 1e9 * _PLACE_KEPT
        return 1e9 * _FORGOTTEN_AFTER * float(self.process.time)

    @property
    def renewal(self) -> float:
        """From when a reading renews `heard`. A new layout at each step would cost too much."""
        return self.heard + self.lifetime / _RENEWALS


def _variables_of(record: Record, now: int) -> Iterator[Variable]:
    if record.drift is not None:
        yield Variable(record.source, record.drift, now)
    if record.position_deviation is not None:
        place = Place.of(record.position_deviation, record.observation.geometry)
        yield Variable(record.source, place, now)


class Layout:
    """It never changes. The target's states come first, and then the variables by their keys.

    Attributes:
        carried, columns: Each variable, and where its states are, by its key.
    """

    def __init__(self, model_size: int, carried: Iterable[Variable] = ()) -> None:
        self.model_size = self.size = model_size
        self.carried = {each.key: each for each in sorted(carried, key=lambda each: each.key)}
        self.columns: dict[Key, range] = {}
        for key, each in self.carried.items():
            self.columns[key] = range(self.size, self.size + each.size)
            self.size += each.size

    @cached_property
    def hidden(self) -> Array:
        """The hidden states, as the kernel takes them."""
        table = np.zeros((self.size - self.model_size, kernel_rows.HIDDEN_FIELDS))
        for key, (_, process, _) in self.carried.items():
            own = table[self.columns[key].start - self.model_size :][: len(process.deviations)]
            own[:, kernel_rows.VARIANCE] = process.deviations**2 + LEAST_VARIANCE
            own[:, kernel_rows.DECAY] = 1 / process.time
            own[0, kernel_rows.AXES] = len(own) if key[0] == PLACE else 0
        if (fit := self._rigid_fit) is not None:
            table[-fit.rows.shape[1] :, kernel_rows.TURNS :] = fit.rows[3:].T
        return table

    @cached_property
    def _rigid_fit(self) -> RigidFit | None:
        """Of the places, which are the last states."""
        processes = (each.process for each in self.carried.values())
        places = [each for each in processes if isinstance(each, Place)]
        return RigidFit(places) if places else None

    def drift_columns(self, record: Record) -> range:
        """The states that add to a record's values. Empty if there are none."""
        columns = self.columns.get((DRIFT, record.source), _NONE) if record.drift else _NONE
        return columns if len(columns) == len(record.observation.values) else _NONE

    def place_columns(self, record: Record) -> range:
        """The states that add to the position of a record's sensor. Empty if there are none."""
        if record.position_deviation is None:
            return _NONE
        return self.columns.get((PLACE, record.source), _NONE)

    def serving(self, records: Sequence[Record], now: int) -> "Layout":
        """With states for these records, and without the forgotten. Itself if nothing changes."""
        needing = {r.source: r for r in records if r.drift or r.position_deviation is not None}
        if not (self.carried or needing) or self._still_serves(needing.values(), now):
            return self
        wanted = [each for record in needing.values() for each in _variables_of(record, now)]
        lacking = sum(each.size for each in wanted if each.key not in self.carried)
        is_crowded = self.size - self.model_size + lacking > MOST_HIDDEN_STATES
        carried = {
            key: each
            for key, each in self.carried.items()
            if now - each.heard < each.lifetime or (key[0] == PLACE and not is_crowded)
        }
        changed = len(carried) < len(self.carried)
        room = MOST_HIDDEN_STATES - sum(each.size for each in carried.values())
        for new in wanted:
            old = carried.get(new.key)
            growth = new.size - (0 if old is None else old.size)
            if growth <= room and (old is None or growth or now >= old.renewal):
                carried[new.key], room, changed = new, room - growth, True
        return Layout(self.model_size, carried.values()) if changed else self

    def _still_serves(self, needing: Iterable[Record], now: int) -> bool:
        return now < self._first_renewal and all(map(self.has_states_for, needing))

    @cached_property
    def _first_renewal(self) -> float:
        return min((each.renewal for each in self.carried.values()), default=inf)

    def has_states_for(self, record: Record) -> bool:
        lacks_drift = record.drift is not None and not self.drift_columns(record)
        lacks_place = record.position_deviation is not None and not self.place_columns(record)
        return not (lacks_drift or lacks_place)

    def joined(self, other: "Layout") -> "Layout":
        """With the variables of both, if there is room for them. Otherwise itself."""
        if self.columns == other.columns:
            return self
        both = Layout(self.model_size, (self.carried | other.carried).values())
        return both if both.size - both.model_size <= MOST_HIDDEN_STATES else self

    def provided_for(self, record: Record, interval: float) -> Record:
        """The record, with those errors as noise that have no states here."""
        if record.drift is not None and not self.drift_columns(record):
            record = with_drift_as_noise(record, interval)
        if record.position_deviation is not None and not self.place_columns(record):
            record = with_place_as_noise(record, interval)
        return record

    def transition_from(self, old: "Layout") -> Transition:
        """From the states of `old` to these. Of a new state only its deviation is known."""
        taken, placed = self._shared(old)
        A, Q = np.zeros((self.size, old.size)), self._unread()
        A[placed, taken] = 1
        Q[placed, placed] = 0
        return Transition(A, Q)

    def _unread(self) -> Array:
        """The covariance of the hidden states before any reading, and zero for the target."""
        return np.diag(np.append(np.zeros(self.model_size), self.hidden[:, kernel_rows.VARIANCE]))

    def _shared(self, old: "Layout") -> tuple[list[int], list[int]]:
        taken, placed = list(range(self.model_size)), list(range(self.model_size))
        for key, columns in self.columns.items():
            if len(old.columns.get(key, ())) == len(columns):
                taken += old.columns[key]
                placed += columns
        return taken, placed

    def convert(self, belief: Belief, old: "Layout") -> Belief:
        """A belief in the layout `old`, in this one."""
        if old is self or self.columns == old.columns:
            return belief
        taken, placed = self._shared(old)
        mean, covariance = np.zeros((self.size, belief.mean.shape[1])), self._unread()
        mean[placed] = belief.mean[taken]
        covariance[np.ix_(placed, placed)] = belief.covariance[np.ix_(taken, taken)]
        return Belief(mean, covariance)

    def around(self, found: Belief, model: MotionModel) -> Belief:
        """In this layout, a belief of the target alone that was found from the typed places. So it
        is shifted and turned as they are."""
        belief = self.convert(found, Layout(self.model_size))
        if (fit := self._rigid_fit) is None:
            return belief
        carried_along = np.eye(self.size)
        moves = fit.moves(model.position_rows @ found.mean[:, 0]) @ fit.rows
        carried_along[: self.model_size, -moves.shape[1] :] = model.position_rows.T @ moves
        return Belief(belief.mean, carried_along @ belief.covariance @ carried_along.T)

    def extend(self, motion: Transition, seconds: float) -> Transition:
        """The model's transition, and the hidden states' over the same time."""
        if not self.carried:
            return motion
        kept, n = np.exp(-seconds * self.hidden[:, kernel_rows.DECAY]), self.model_size
        A = np.diag(np.append(np.ones(n), kept))
        Q = self._unread() * (1 - A * A)
        A[:n, :n], Q[:n, :n] = motion
        return Transition(A, Q)

    def rows(self, records: Sequence[Record], C: Array) -> Array:
        """C of stacked records, (..., k, m, n), with a 1 where a drift adds to a value."""
        if not self.carried:
            return C
        rows = np.zeros((*C.shape[:-1], self.size))
        rows[..., : self.model_size] = C
        for index, record in enumerate(records):
            for value, column in enumerate(self.drift_columns(record)):
                rows[..., index, value, column] = 1
        return rows

    def visible(self, belief: Belief) -> Belief:
        """The model's own states."""
        if not self.carried:
            return belief
        n = self.model_size
        return Belief(belief.mean[..., :n, :], belief.covariance[..., :n, :n])

    def pack(self) -> Array:
        """The count of variables. For each: its source, when it was heard, its time or 0 for a
        place, its size, its deviations, and a place's position."""
        numbers = [float(len(self.carried))]
        for source, process, heard in self.carried.values():
            time, position = (
                (0, process.position) if isinstance(process, Place) else (process.time, ())
            )
            size = len(process.deviations)
            numbers += [source, heard / 1e9, float(time), size, *process.deviations, *position]
        return np.array(numbers)

    @classmethod
    def unpack(cls, model_size: int, values: Array) -> tuple["Layout", Array]:
        """The layout at the start of the values, and the rest of them. Raises RefusedError."""
        if not len(values) or not 0 <= values[0] <= MOST_HIDDEN_STATES:
            raise RefusedError("wrong_size", "its handover has no count of variables")
        carried, rest = [], values[1:]
        for _ in range(int(values[0])):
            variable, rest = _unpack_variable(rest)
            carried.append(variable)
        layout = cls(model_size, carried)
        if layout.size - model_size > MOST_HIDDEN_STATES:
            raise RefusedError("wrong_size", "its handover has too many variables")
        return layout, rest


def _unpack_variable(values: Array) -> tuple[Variable, Array]:
    if len(values) < 4:
        raise RefusedError("wrong_size", "its handover has fewer variables than it says")
    (source, heard, time, size), rest = values[:4], values[4:]
    is_place = time == 0 and size in (2, 3)
    length = size + 3 if is_place else size
    if not ((is_place or time > 0) and size >= 1 and length < len(rest)):
        raise RefusedError("malformed", "its handover has an impossible variable")
    if not np.abs(values[: 4 + int(length)]).max() < _LARGEST_PACKED:
        raise RefusedError("not_finite", "its handover is not finite")
    deviations, position, rest = np.split(rest, [int(size), int(length)])
    process = Place(deviations, position) if is_place else Drift(deviations, time)
    return Variable(int(source), process, int(heard * 1e9)), rest
