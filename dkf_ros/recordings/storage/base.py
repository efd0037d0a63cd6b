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


def decompress(method: str, data: bytes) -> bytes:
    """As much as there is, where the data is cut short."""
    if method in ("", "none"):
        return data
    if method == "zstd":
        decompressor, fault = zstd().ZstdDecompressor(), zstd().ZstdError
    elif method == "lz4":
        decompressor, fault = import_module("lz4.frame").LZ4FrameDecompressor(), RuntimeError
    elif method == "bz2":
        decompressor, fault = bz2.BZ2Decompressor(), OSError
    else:
        raise DamageError
    parts, size = [], 0
    try:
        while not decompressor.eof and (part := decompressor.decompress(data, 2**22)):
            parts.append(part)
            data, size = b"", size + len(part)
            if size > RECORD_BYTES:
                raise DamageError
    except fault:
        raise DamageError from None
    return b"".join(parts)
