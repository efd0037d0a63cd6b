"""Sorting by time in a temporary file, so that memory does not grow with a recording's length."""

import sqlite3
import struct
from collections.abc import Iterable, Iterator

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Pose, Reading

Item = Reading | Refusal

# The sensor, stamp and arrival, the number of values or _REFUSAL, and the sizes of what may follow:
# a covariance, a pose with any covariance of its own, and a text.
_HEAD = struct.Struct("=iqqiiii")
_REFUSAL, _NO_ARRIVAL = -1, -(2**63)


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
        return item.stamp, _HEAD.pack(item.sensor, item.stamp, 0, _REFUSAL, 0, 0, len(text)) + text
    covariance = b"" if item.covariance is None else item.covariance.tobytes()
    pose, text = b"", item.target.encode(errors="replace")
    if item.pose is not None:
        pose = struct.pack("=4d", *item.pose.position, item.pose.heading)
        pose += b"" if item.pose.covariance is None else item.pose.covariance.tobytes()
    arrival = _NO_ARRIVAL if item.arrival is None else item.arrival
    sizes = len(item.values), len(covariance) // 8, len(pose) // 8, len(text)
    head = _HEAD.pack(item.sensor, item.stamp, arrival, *sizes)
    return item.stamp, head + item.values.tobytes() + covariance + pose + text


def unpack(data: bytes) -> Item:
    sensor, stamp, arrival, size, entries, pose_size, text_size = _HEAD.unpack_from(data)
    text = data[len(data) - text_size :].decode()
    if size == _REFUSAL:
        cause, _, detail = text.partition(" ")
        return Refusal(sensor, stamp, cause, detail)
    numbers = np.frombuffer(data[_HEAD.size : len(data) - text_size]).copy()
    covariance = numbers[size : size + entries].reshape(size, size) if entries else None
    pose = None
    if pose_size:
        place = numbers[-pose_size:]
        pose = Pose(place[:3], float(place[3]), place[4:].reshape(4, 4) if pose_size > 4 else None)
    known_arrival = None if arrival == _NO_ARRIVAL else arrival
    return Reading(sensor, stamp, numbers[:size], covariance, pose, text, known_arrival)
