"""MCAP files, as specified at https://mcap.dev/spec.

The mcap library writes this package's bags. Its reader stops at the first damage, and gives nothing
of a chunk that is cut off, so it cannot read what a crash leaves.
"""

import io
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import BinaryIO

from dkf_ros.recordings.bags.storage.base import (
    Channel,
    DamageError,
    Storage,
    decompress,
    make_channel,
    read_up_to,
)

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(2, 7)
_RECORD_HEAD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # Channel and log time
_CHUNK_HEAD = struct.Struct("<16xQI")  # Size and checksum before compression
_TAIL = struct.Struct("<B8xQ12x8s")  # The footer's opcode, the summary's place, and the magic


class McapStorage(Storage):
    def channels(self) -> list[Channel]:
        known: dict[int, Channel] = {}
        for start in filter(None, (self._summary_start(), len(MAGIC))):
            for _ in self._scan(start, known, ()):
                pass
            # A summary need not repeat the schemas.
            if known and all(channel.type for channel in known.values()):
                break
        return list(known.values())

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, int, bytes]]:
        # With the summary's channels known, a damaged chunk loses only its own messages.
        known: dict[int, Channel] = {}
        if start := self._summary_start():
            yield from self._scan(start, known, ())
        yield from self._scan(len(MAGIC), known, topics)

    def _summary_start(self) -> int:
        with self.path.open("rb") as file:
            size = file.seek(0, io.SEEK_END)
            if size < _TAIL.size:
                return 0
            file.seek(size - _TAIL.size)
            opcode, start, magic = _TAIL.unpack(file.read())
        return start if opcode == _FOOTER and magic == MAGIC and start < size else 0

    def _scan(
        self, start: int, known: dict[int, Channel], topics: Collection[str]
    ) -> Iterator[tuple[Channel, int, bytes]]:
        schemas: dict[int, tuple[str, str]] = {}
        with self.path.open("rb") as file:
            file.seek(start)
            for opcode, body in self._records(file, in_chunk=False):
                try:
                    if opcode == _MESSAGE:
                        number, time = _MESSAGE_HEAD.unpack_from(body)
                        if (channel := known[number]).topic in topics:
                            yield channel, time, body[_MESSAGE_HEAD.size :]
                    elif opcode == _SCHEMA:
                        name, _, definition = _strings(body, 2, 3)
                        schemas[struct.unpack_from("<H", body)[0]] = name, definition
                    else:
                        number, schema = struct.unpack_from("<HH", body)
                        topic, encoding = _strings(body, 4, 2)
                        name, definition = schemas.get(schema, ("", ""))
                        if name or number not in known:
                            known[number] = make_channel(topic, name, encoding, definition)
                except (struct.error, KeyError):
                    self.damaged()

    def _records(self, file: BinaryIO, *, in_chunk: bool) -> Iterator[tuple[int, bytes]]:
        """The schemas, channels and messages, with chunks opened."""
        try:
            while head := file.read(_RECORD_HEAD.size):
                opcode, size = _RECORD_HEAD.unpack(head)
                if opcode == _FOOTER:
                    return
                if opcode == _CHUNK and not in_chunk:
                    yield from self._chunk(read_up_to(file, size))
                elif opcode in (_SCHEMA, _CHANNEL, _MESSAGE):
                    if len(body := read_up_to(file, size)) < size:
                        raise DamageError
                    yield opcode, body
                elif opcode == 0 or size > 2**48:
                    raise DamageError
                else:
                    file.seek(size, io.SEEK_CUR)
        except (struct.error, DamageError):
            self.damaged()
        if not in_chunk:
            self.damaged()

    def _chunk(self, body: bytes) -> Iterator[tuple[int, bytes]]:
        try:
            size, checksum = _CHUNK_HEAD.unpack_from(body)
            (method,) = _strings(body, _CHUNK_HEAD.size, 1)
            start = _CHUNK_HEAD.size + 4 + len(method) + 8
            (stored,) = struct.unpack_from("<Q", body, start - 8)
            # A later version of the format may add fields after the records.
            content = decompress(method, body[start : start + stored])
            if len(content) < size:
                self.damaged()
            elif checksum and zlib.crc32(content) != checksum:
                raise DamageError
        except (struct.error, DamageError):
            self.damaged()
        else:
            yield from self._records(io.BytesIO(content), in_chunk=True)


def _strings(body: bytes, offset: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        (size,) = struct.unpack_from("<I", body, offset)
        offset += 4 + size
        strings.append(body[offset - size : offset].decode(errors="replace"))
    return strings
