"""Keeping gains once they have converged."""

from collections.abc import Callable
from typing import Generic, TypeVar

from dkf_ros.models.linalg import Array

Result = TypeVar("Result")


class Kept(Generic[Result]):
    """A function of arrays that is not called again while they stay the same, bit for bit.

    With linear sensors and no loss, covariances and gains do that after some hundred steps.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._key: list[bytes] = []

    def __call__(self, *arrays: Array) -> Result:
        if (key := [array.tobytes() for array in arrays]) != self._key:
            self._result, self._key = self._function(*arrays), key
        return self._result
