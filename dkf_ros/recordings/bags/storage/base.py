"""What the formats have in common."""

import bz2
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

RECORD_BYTES = 2**30  # The most that one chunk or message may hold
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Channel(NamedTuple):
    topic: str  # Absolute
    type: str  # "nav_msgs/msg/Odometry"
    encoding: str  # "cdr" or "ros1"
    definition: str  # Empty where the bag holds none


class DamageError(Exception):
    """The bytes here are not what the format says."""


class Storage(ABC):
    """One file of a bag."""

    def __init__(self, path: Path, damaged: Callable[[], None]) -> None:
        """`damaged` is called whenever a part of the file is found to be missing or unreadable."""
        self.path, self.damaged = path, damaged

    @abstractmethod
    def channels(self) -> list[Channel]: ...

    @abstractmethod
    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, int, bytes]]:
        """Each message on these topics with its log time, in the file's order."""


def make_channel(topic: str, type_name: str, encoding: str, definition: str) -> Channel:
    if type_name.count("/") == 1:
        type_name = type_name.replace("/", "/msg/")
    return Channel("/" + topic.lstrip("/"), type_name, encoding, definition)


def read_up_to(file: BinaryIO, size: int) -> bytes:
    if size > RECORD_BYTES:
        raise DamageError
    return file.read(size)


def zstd() -> Any:
    """The module that rosbags brings."""
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def _decompressor(method: str) -> tuple[Any, type[Exception]]:
    """A new one, and what it raises."""
    if method == "zstd":
        return zstd().ZstdDecompressor(), zstd().ZstdError
    if method == "lz4":
        return import_module("lz4.frame").LZ4FrameDecompressor(), RuntimeError
    if method == "bz2":
        return bz2.BZ2Decompressor(), OSError
    raise DamageError


def decompress(method: str, data: bytes) -> bytes:
    """All frames up to any that is none, and as much as there is of one that is cut short."""
    if method in ("", "none"):
        return data
    parts, size, whole_frames = [], 0, 0
    while data:
        decompressor, fault = _decompressor(method)
        try:
            while not decompressor.eof and (part := decompressor.decompress(data, 2**22)):
                parts.append(part)
                data, size = b"", size + len(part)
                if size > RECORD_BYTES:
                    raise DamageError
        except fault:
            if not whole_frames:
                raise DamageError from None
        data, whole_frames = decompressor.unused_data if decompressor.eof else b"", whole_frames + 1
    return b"".join(parts)
