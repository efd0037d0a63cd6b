"""Writing a rosbag2 in MCAP that holds its message definitions and its scenario."""

import os
import time
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.recordings import layout
from dkf_ros.recordings.definitions import require_rosbags, typestore
from dkf_ros.scenario.load import dump_scenario
from dkf_ros.scenario.spec import Scenario

_FLUSH_SECONDS = 1.0
_METADATA_VERSION = 8  # ROS 2 Humble cannot read 9


def check_new_bag(folder: str | PathLike[str]) -> None:
    """Raises InputError unless a bag can be made there without overwriting anything."""
    require_rosbags()
    path = Path(folder).expanduser().absolute()
    try:
        nearest = next(
            place for place in (path, *path.parents) if place.exists() or place.is_symlink()
        )
        if nearest == path and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{folder}: exists already. Name a new or empty folder for the bag")
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(
            f"{folder}: cannot be made, as {nearest} is no folder that you can write to"
        )


def _open_writer(folder: Path) -> Any:
    from rosbags.rosbag2 import CompressionMode, StoragePlugin, Writer

    # Writer insists on making the folder, and the user may have made it, so it is pointed there
    # afterwards.
    writer = Writer(folder / "new", version=_METADATA_VERSION, storage_plugin=StoragePlugin.MCAP)  # type: ignore[arg-type]
    writer.path, writer.metapath = folder, folder / "metadata.yaml"
    folder.mkdir(parents=True, exist_ok=True)
    writer.storage = Writer.STORAGE_PLUGINS[StoragePlugin.MCAP](folder, CompressionMode.NONE)
    return writer


class BagWriter:
    """A context manager, which leaves a whole bag however its block ends.

    A relative topic goes under `namespace`, and an absolute one stays as it is.
    """

    def __init__(
        self, folder: str | PathLike[str], scenario: Scenario, namespace: str = ""
    ) -> None:
        check_new_bag(folder)
        self.folder, self._namespace = Path(folder).expanduser().resolve(), namespace
        self._types = typestore()
        self._scenario_text: str | None = dump_scenario(scenario)
        self._connections: dict[str, Any] = {}
        self._unflushed, self._flushed_at = False, -_FLUSH_SECONDS
        try:
            self._writer = _open_writer(self.folder)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
        self.add_topic(*layout.SCENARIO)

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add_topic(self, topic: str, message_type: str) -> None:
        """Adding a topic again changes nothing."""
        name = layout.absolute(topic, self._namespace)
        if name not in self._connections:
            self._connections[name] = self._writer.add_connection(
                name, message_type, typestore=self._types
            )
        self._connections[topic] = self._connections[name]

    def write_raw(self, topic: str, time_ns: int, data: bytes | memoryview) -> None:
        """A message in CDR. MCAP has no log time before zero, so an earlier one becomes zero."""
        self._write_scenario(time_ns)
        self._writer.write(self._connections[topic], max(time_ns, 0), data)
        self._unflushed = True
        if time.monotonic() - self._flushed_at >= _FLUSH_SECONDS:
            self.flush()

    def write(self, topic: str, time_ns: int, message: Any) -> None:
        """A message made from rosbags' types."""
        message_type = self._connections[topic].msgtype
        self.write_raw(topic, time_ns, self._types.serialize_cdr(message, message_type))

    def flush(self) -> None:
        """Hand what is written to the system, where it outlives a process that is killed."""
        storage = self._writer.storage
        if self._unflushed and storage is not None:
            if storage.chunk.msgs:
                storage.close_chunk()
            storage.bio.flush()
        self._unflushed, self._flushed_at = False, time.monotonic()

    def close(self) -> None:
        if self._writer.storage is not None:
            self._write_scenario(0)
            self._writer.close()

    def discard(self) -> None:
        """Remove the bag's files, which leaves its folder free for another try."""
        if (storage := self._writer.storage) is not None:
            self._writer.storage = None
            with suppress(OSError):
                storage.bio.close()
            storage.path.unlink(missing_ok=True)

    def _write_scenario(self, time_ns: int) -> None:
        """With the first message, so that the bag's duration is that of the run."""
        if (text := self._scenario_text) is not None:
            self._scenario_text = None
            message = self._types.types[layout.SCENARIO.message](text)
            self.write(layout.SCENARIO.name, time_ns, message)
