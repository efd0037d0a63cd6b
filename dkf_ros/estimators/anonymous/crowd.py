"""The tracker's state: a row for each track, whether it is published yet or not."""

from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.models.linalg import Array, pack, unpack

_SYLLABLES = [consonant + vowel for consonant in "bdfghjklmnprstvz" for vowel in "aeiou"]
_NAME_SYLLABLES = 4
NAMES = len(_SYLLABLES) ** _NAME_SYLLABLES
_SCALARS = 5


class TrackTable(NamedTuple):
    """In the order of `born`, and then of the names."""

    names: Array  # (k,) integers below NAMES: see `spoken`
    born: Array  # (k,): the step of the detection that started it
    seen: Array  # (k,): the step of its last detection
    watcher: Array  # (k,): the source of its last detection
    existence: Array  # (k,): the probability that it is a real target
    means: Array  # (k, n)
    covariances: Array  # (k, n, n)

    @classmethod
    def empty(cls, size: int) -> "TrackTable":
        none = np.zeros(0, dtype=np.int64)
        return cls(
            none, none, none, none, np.zeros(0), np.zeros((0, size)), np.zeros((0, size, size))
        )

    def rows(self, which: Array) -> "TrackTable":
        return TrackTable(*(column[which] for column in self))

    def joined(self, other: "TrackTable") -> "TrackTable":
        return TrackTable(*map(np.concatenate, zip(self, other, strict=True)))


def name_of(stamp: int, source: int, index: int) -> int:
    """A track is named after its first detection, so nodes need not agree on names."""
    digest = blake2b(f"{stamp} {source} {index}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") % NAMES


def free_name(wanted: int, taken: set[int]) -> int:
    """The name, or else the next that no track has. It is then taken."""
    while wanted in taken:
        wanted = (wanted + 1) % NAMES
    taken.add(wanted)
    return wanted


def spoken(name: int) -> str:
    """A name that is easy to tell from others, and that no spreadsheet reads as a number."""
    base = len(_SYLLABLES)
    return "".join(_SYLLABLES[name // base**place % base] for place in range(_NAME_SYLLABLES))


def pack_crowd(crowd: TrackTable) -> Array:
    if not len(crowd.names):
        return np.zeros(0)
    return np.column_stack([*crowd[:-1], pack(crowd.covariances)]).ravel()


def unpack_crowd(values: Array, size: int, most: int) -> TrackTable:
    """Raises RefusedError unless the numbers are what `pack_crowd` makes."""
    width = _SCALARS + size + size * (size + 1) // 2
    if len(values) % width or len(values) > most * width:
        raise RefusedError("wrong_size", f"its tracks have {len(values)} values")
    table = values.reshape(-1, width)
    if not ((np.abs(table) < 1e30).all() and (np.abs(table[:, :4]) < 2**53).all()):
        raise RefusedError("not_finite", "its tracks are not finite")
    names, born, seen, watcher = table[:, :4].astype(np.int64).T
    existence, means = table[:, 4], table[:, _SCALARS : _SCALARS + size]
    covariances = unpack(table[:, _SCALARS + size :], size)
    if not (
        ((existence > 0) & (existence <= 1) & (names >= 0) & (names < NAMES)).all()
        and len(np.unique(names)) == len(names)
        and (np.linalg.eigvalsh(covariances) > 0).all()
    ):
        raise RefusedError("malformed", "it has tracks that no tracker could have made")
    return TrackTable(names, born, seen, watcher, existence, means, covariances)
