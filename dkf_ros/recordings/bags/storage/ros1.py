"""ROS 1 bags, format 2.0."""

import io
import struct
from collections.abc import Collection, Iterator
from typing import BinaryIO

from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.bags.storage.base import (
    RECORD_BYTES,
    Channel,
    DamageError,
    Storage,
    decompress,
    make_channel,
    read_up_to,
)

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_FAULTS = (struct.error, KeyError, DamageError)

Fields = dict[bytes, bytes]


class Ros1Storage(Storage):
    def channels(self) -> list[Channel]:
        known = self._indexed_connections()
        if not known:
            for _ in self._scan(len(MAGIC), known, ()):
                pass
        return list(known.values())

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, int, bytes]]:
        return self._scan(len(MAGIC), self._indexed_connections(), topics)

    def _indexed_connections(self) -> dict[bytes, Channel]:
        """Those at the file's end, or none if that index is not whole."""
        known: dict[bytes, Channel] = {}
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            header, _ = next(self._records(file, in_chunk=False), ({}, b""))
        start = int.from_bytes(header.get(b"index_pos", b""), "little")
        if 0 < start <= self.path.stat().st_size:
            for _ in self._scan(start, known, ()):
                pass
            if len(known) == int.from_bytes(header.get(b"conn_count", b""), "little"):
                return known
        self.damaged()
        return {}

    def _scan(
        self, start: int, known: dict[bytes, Channel], topics: Collection[str]
    ) -> Iterator[tuple[Channel, int, bytes]]:
        with self.path.open("rb") as file:
            file.seek(start)
            for header, body in self._records(file, in_chunk=False):
                try:
                    if header[b"op"] == _CONNECTION:
                        fields = _fields(body)
                        topic, name, definition = (
                            text.decode(errors="replace")
                            for text in (
                                header[b"topic"],
                                fields[b"type"],
                                fields[b"message_definition"],
                            )
                        )
                        known[header[b"conn"]] = make_channel(topic, name, "ros1", definition)
                    elif header[b"op"] == _MESSAGE and known[header[b"conn"]].topic in topics:
                        seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                        yield known[header[b"conn"]], seconds * SECOND + nanoseconds, body
                except _FAULTS:
                    self.damaged()

    def _records(self, file: BinaryIO, *, in_chunk: bool) -> Iterator[tuple[Fields, bytes]]:
        try:
            while head := file.read(4):
                header = _fields(read_up_to(file, *struct.unpack("<I", head)))
                (size,) = struct.unpack("<I", file.read(4))
                if header[b"op"] == _CHUNK and not in_chunk:
                    # A chunk's size is filled in when it is closed, so an open one has zero.
                    body = read_up_to(file, size or min(RECORD_BYTES, self.path.stat().st_size))
                    yield from self._chunk(header[b"compression"].decode("latin-1"), body)
                else:
                    body = read_up_to(file, size)
                    if len(body) == size:
                        yield header, body
                if len(body) < size:
                    raise DamageError
        except _FAULTS:
            self.damaged()

    def _chunk(self, method: str, body: bytes) -> Iterator[tuple[Fields, bytes]]:
        try:
            content = decompress(method, body)
        except DamageError:
            self.damaged()
        else:
            yield from self._records(io.BytesIO(content), in_chunk=True)


def _fields(data: bytes) -> Fields:
    fields, offset = {}, 0
    while offset < len(data):
        (size,) = struct.unpack_from("<I", data, offset)
        offset += 4 + size
        name, equals, value = data[offset - size : offset].partition(b"=")
        if not equals:
            raise DamageError
        fields[name] = value
    return fields
