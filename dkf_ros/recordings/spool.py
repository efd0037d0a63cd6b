"""Sorting by time in a temporary file, so that memory does not grow with a recording's length."""

import sqlite3
import struct
from collections.abc import Iterable, Iterator

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import PoseSample, Refusal
from dkf_ros.inputs.poses import POSE_AGE
from dkf_ros.models.sensors import Pose, Reading

Item = Reading | Refusal | PoseSample

_READING, _REFUSAL, _POSE = range(3)
_HEAD = struct.Struct("=iiqq")  # Kind, sensor, stamp, and the number of values
# Poses come out this early, so that a reading finds the pose after it as well as the one before.
_POSE_LEAD = 2 * POSE_AGE


class Spool:
    """Byte strings in order of a key; equal keys keep the order in which they were added."""

    def __init__(self) -> None:
        # With no name, SQLite keeps a small cache and the rest in a file that nobody else sees.
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(
            "PRAGMA temp_store = FILE; PRAGMA journal_mode = OFF; PRAGMA cache_size = -256;"
            "CREATE TABLE items (key INTEGER, data BLOB); CREATE INDEX by_key ON items (key);"
        )

    def extend(self, items: Iterable[tuple[int, bytes]]) -> None:
        try:
            self._database.executemany("INSERT INTO items VALUES (?, ?)", items)
            self._database.commit()
        except sqlite3.OperationalError as error:
            raise InputError(
                f"cannot sort the recording in the temporary folder ({error}). "
                "Set TMPDIR to a folder with room"
            ) from None

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        return self._database.execute("SELECT key, data FROM items ORDER BY key, rowid")

    def close(self) -> None:
        self._database.close()


def pack(item: Item) -> tuple[int, bytes]:
    """The item's key and bytes."""
    if isinstance(item, Refusal):
        text = f"{item.cause} {item.detail}".encode(errors="replace")
        return item.stamp, _HEAD.pack(_REFUSAL, item.sensor, item.stamp, 0) + text
    pose = b"" if item.pose is None else struct.pack("=4d", *item.pose.position, item.pose.heading)
    if isinstance(item, PoseSample):
        return item.stamp - _POSE_LEAD, _HEAD.pack(_POSE, item.sensor, item.stamp, 0) + pose
    covariance = b"" if item.covariance is None else item.covariance.tobytes()
    # The count is negative where a covariance follows the values.
    count = -len(item.values) if covariance else len(item.values)
    head = _HEAD.pack(_READING, item.sensor, item.stamp, count)
    return item.stamp, head + item.values.tobytes() + covariance + pose


def unpack(data: bytes) -> Item:
    kind, sensor, stamp, count = _HEAD.unpack_from(data)
    if kind == _REFUSAL:
        cause, _, detail = data[_HEAD.size :].decode().partition(" ")
        return Refusal(sensor, stamp, cause, detail)
    numbers = np.frombuffer(data, offset=_HEAD.size).copy()
    size = abs(count)
    end = size + size * size * (count < 0)
    pose = Pose(numbers[end:-1], float(numbers[-1])) if len(numbers) > end else None
    if kind == _POSE:
        assert pose is not None
        return PoseSample(sensor, stamp, pose)
    covariance = numbers[size:end].reshape(size, size) if count < 0 else None
    return Reading(sensor, stamp, numbers[:size], covariance, pose)
