"""The contract of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from dkf_ros.estimators.record import Encoded, Record
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Estimated

State = TypeVar("State")


class Verdict(NamedTuple):
    """What became of one reading."""

    source: int
    stamp: int
    normalized: Array  # (m,): the innovation in deviations. Empty if nothing could be expected
    weight: float  # 1 if it counted fully, and 0 if it was not used
    excess: bool = False  # Not used, because its target would be one track too many
    outvoted: bool = False  # Not used, as its sensor has been outvoted for longer than the patience
    disputed: bool = False  # Its sensor has disagreed with others that long, with no majority
    problem: tuple[str, str] | None = None  # In a team of robots: a cause, and its detail

    @classmethod
    def of_outvoted(cls, record: Record, *, is_suspect: bool) -> "Verdict":
        return cls(record.source, record.stamp, np.zeros(0), 0.0, outvoted=is_suspect)

    @classmethod
    def of_excess(cls, source: int, stamp: int) -> "Verdict":
        return cls(source, stamp, np.zeros(0), 0.0, excess=True)


class Estimator(ABC, Generic[State]):
    """Pure functions of states that never change, so equal records give equal estimates.

    A state holds at the end of a step.
    """

    @abstractmethod
    def start(self, belief: Belief | None = None) -> State:
        """From the prior, or from a belief that is known to hold."""

    @abstractmethod
    def advance(
        self, state: State, step: int, records: Sequence[Any], until: int | None = None
    ) -> State:
        """From the step before to this one, with this step's records in order of their stamps.

        With `until`, a nanosecond of the step that no record is later than, it stops there. Such
        a state is only good for `belief`.
        """

    def failures(self, state: State) -> int:
        """How many tracks were dropped in the state's own step, because their numbers failed."""
        return 0

    @abstractmethod
    def belief(self, state: State) -> Estimated:
        """What is published."""

    @abstractmethod
    def verdicts(self, state: State, sources: Container[int]) -> Iterator[Verdict]:
        """On these sources' records of the state's own step."""

    @abstractmethod
    def merge(self, own: State, theirs: State) -> State:
        """The best that can be said from two states of one step, which may share any records.

        Gives `own` itself where there is nothing to gain.
        """

    @abstractmethod
    def pack(self, state: State) -> Array: ...

    @abstractmethod
    def unpack(self, values: Array) -> State:
        """Raises RefusedError."""

    @abstractmethod
    def encode(self, record: Any) -> Encoded:
        """The first of the integers is the stamp."""

    @abstractmethod
    def decode(self, encoded: Encoded) -> Any:
        """Raises RefusedError."""
