"""Any bag, whole or cut off: ROS 2 in MCAP or SQLite, or ROS 1."""

import logging
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from dkf_ros.errors import InputError
from dkf_ros.recordings.bags.definitions import Deserializer, UndefinedTypeError, require_rosbags
from dkf_ros.recordings.bags.installed import DefinitionFiles
from dkf_ros.recordings.bags.storage import mcap, ros1, sqlite
from dkf_ros.recordings.bags.storage.base import (
    ZSTD_MAGIC,
    Channel,
    DamageError,
    Storage,
    decompress,
    zstd,
)
from dkf_ros.recordings.csv.folder import csv_files
from dkf_ros.recordings.files import File, existing
from dkf_ros.scenario.document import read_document

_FORMATS: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.McapStorage,
    ros1.MAGIC: ros1.Ros1Storage,
    sqlite.MAGIC: sqlite.SqliteStorage,
}
_ENDINGS = (".mcap", ".db3", ".bag", ".bag.active", ".mcap.zstd", ".db3.zstd")
_METADATA = "metadata.yaml"


class BagMessage(NamedTuple):
    topic: str
    log_time: int  # Nanoseconds, on the recorder's clock
    message: Any


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def is_bag(path: Path) -> bool:
    if path.is_dir():
        parts = (file for file in path.iterdir() if file.name.endswith(_ENDINGS))
        return any(parts) or not csv_files(path)
    if path.name == _METADATA or path.name.endswith(_ENDINGS):
        return True
    # A pipe can be read only once.
    return path.is_file() and _head(path).startswith((*_FORMATS, ZSTD_MAGIC))


class Bag:
    """A context manager. Damage gives one warning a file, and whatever can still be read.

    Attributes:
        topics: Each topic's type, such as `{"/odom": "nav_msgs/msg/Odometry"}`.
    """

    def __init__(self, path: File) -> None:
        """`path` is a bag's folder or one file."""
        self.path = existing(path)
        require_rosbags()
        self._warned: set[str] = set()
        self._scratch: list[TemporaryDirectory[str]] = []
        self._deserializers: dict[Channel, Deserializer] = {}
        self._definition_files = DefinitionFiles()
        self._held: list[str] | None = []
        try:
            folder = self.path.parent if self.path.name == _METADATA else self.path
            files = self._files_in(folder) if folder.is_dir() else [self.path]
            opened = (self._open(file, alone=len(files) == 1) for file in files)
            self._storages = [storage for storage in opened if storage is not None]
            self._channels = [each for storage in self._storages for each in storage.channels()]
            self.topics = {channel.topic: channel.type for channel in self._channels}
            if not self.topics:
                raise InputError(f"{path}: holds no topic that can be read. Record it again")
        except BaseException:
            self.close()
            raise
        # A bag that is refused gets its one message and no warnings.
        held, self._held = self._held, None
        for text in held:
            self._warn(text)

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self._scratch:
            self._scratch.pop().cleanup()

    def messages(
        self, topics: Collection[str], is_wanted: Callable[[str], bool] = bool
    ) -> Iterator[BagMessage]:
        """The decoded messages on these topics, in the order in which they were stored.

        `is_wanted` is asked with each one's topic, before it is decoded.
        """
        for storage in self._storages:
            for channel, log_time, data in storage.messages(frozenset(topics)):
                if (
                    is_wanted(channel.topic)
                    and (message := self._decode(channel, data)) is not None
                ):
                    yield BagMessage(channel.topic, log_time, message)

    def log_times(self) -> Iterator[tuple[str, int]]:
        """The topic and time of every message, none of which is decoded."""
        for storage in self._storages:
            yield from ((each.topic, time) for each, time, _ in storage.messages(self.topics))

    def undefined(self, topic: str) -> str:
        """Why the topic's messages cannot be decoded, with the remedy. Empty if they can."""
        try:
            for channel in self._channels:
                if channel.topic == topic:
                    self._deserializer(channel)
        except UndefinedTypeError as error:
            return str(error)
        return ""

    def _deserializer(self, channel: Channel) -> Deserializer:
        if channel not in self._deserializers:
            self._deserializers[channel] = Deserializer(channel, self._definition_files)
        return self._deserializers[channel]

    def _decode(self, channel: Channel, data: bytes) -> Any:
        try:
            deserializer = self._deserializer(channel)
        except UndefinedTypeError as error:
            raise InputError(f"{self.path}: {channel.topic} cannot be read: {error}") from None
        if channel.encoding == "cdr" and data.startswith(ZSTD_MAGIC):
            with suppress(DamageError):
                data = decompress("zstd", data)
        if (message := deserializer(data)) is None:
            self._warn(
                f"{self.path}: messages on {channel.topic} that cannot be decoded as "
                f"{channel.type} are left out{deserializer.doubt}"
            )
        return message

    def _warn(self, text: str) -> None:
        if self._held is not None:
            self._held.append(text)
        elif text not in self._warned:
            self._warned.add(text)
            logging.getLogger(__name__).warning(text)

    def _damaged(self, file: Path) -> None:
        self._warn(f"{file}: is cut off or damaged, as after a crash; using what can be read")

    def _files_in(self, folder: Path) -> list[Path]:
        """The parts of a split bag, in order. Of a part that is there twice, the uncompressed."""
        parts = {
            file.name.removesuffix(".zstd"): file
            for file in sorted(folder.iterdir(), reverse=True)
            if file.name.endswith(_ENDINGS) and file.is_file() and not file.name.startswith("._")
        }
        listed = _listed_files(folder)
        if any(name in parts for name in listed):
            if missing := [name for name in listed if name not in parts]:
                self._warn(f"{folder}: lacks {', '.join(missing)}; using the other files")
            return [parts[name] for name in listed if name in parts]
        if not parts:
            raise InputError(
                f"{folder}: holds no .mcap, .db3, .bag or .csv file. Give a bag's folder or a file"
            )
        names = sorted(parts, key=lambda name: (len(name), name))
        if len({re.sub(r"(_\d+)?\.(mcap|db3|bag|bag\.active)$", "", name) for name in names}) > 1:
            raise InputError(f"{folder}: holds several bags ({', '.join(names[:10])}); name one")
        if not listed and ".bag" not in names[0]:
            self._warn(
                f"{folder}: {_METADATA} is missing or unreadable, as after a crash; "
                "using what can be read"
            )
        return [parts[name] for name in names]

    def _open(self, file: Path, *, alone: bool) -> Storage | None:
        readable = file
        if _head(file).startswith(ZSTD_MAGIC):
            readable = self._decompressed(file)
        if sqlite.journals(readable) or sqlite.torn_bytes(readable):
            readable = sqlite.mended_copy(readable, self._new_scratch())
        for magic, storage in _FORMATS.items():
            if _head(readable).startswith(magic):
                return storage(readable, partial(self._damaged, file))
        if alone:
            problem = "is not a bag" if _head(readable) else "is empty"
            raise InputError(f"{file}: {problem}. Give an MCAP, SQLite or ROS 1 bag, or a CSV file")
        self._damaged(file)
        return None

    def _new_scratch(self) -> Path:
        self._scratch.append(TemporaryDirectory(prefix="dkf-"))
        return Path(self._scratch[-1].name)

    def _decompressed(self, file: Path) -> Path:
        copy = self._new_scratch() / file.stem
        with zstd().open(file) as source, copy.open("wb") as target:
            try:
                while block := source.read1(2**16):
                    target.write(block)
            except (EOFError, zstd().ZstdError):
                self._damaged(file)
        return copy


def _listed_files(folder: Path) -> list[str]:
    try:
        information = read_document(folder / _METADATA)["rosbag2_bagfile_information"]
        names = [Path(name).name for name in information["relative_file_paths"]]
    except (InputError, KeyError, TypeError):
        return []
    return list(dict.fromkeys(name.removesuffix(".zstd") for name in names))
