"""Writing a rosbag2 in MCAP that holds its message definitions and its scenario."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from dkf_ros.errors import InputError
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.definitions import is_idl, require_rosbags, store_of, typestore
from dkf_ros.recordings.bags.qos import QosProfile, offered_profiles
from dkf_ros.recordings.files import File, write_whole
from dkf_ros.scenario.load import dump_scenario
from dkf_ros.scenario.spec import Scenario

_FLUSH_SECONDS = 1.0
_METADATA_VERSION = 8  # ROS 2 Humble cannot read 9


def check_new_bag(folder: File) -> None:
    """Raises InputError unless a bag can be made there without overwriting anything."""
    require_rosbags()
    if find_spec("mcap") is None:
        raise InputError("writing a bag needs the mcap library: pip install 'mcap>=1.5'")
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


@dataclass
class _Channel:
    number: int
    type: str
    type_hash: str
    qos: str
    count: int = 0


class BagWriter:
    """A context manager, which leaves a whole bag however its block ends.

    A relative topic goes under `namespace`, and an absolute one stays as it is.
    """

    def __init__(self, folder: File, scenario: Scenario, namespace: str = "") -> None:
        check_new_bag(folder)
        from mcap.writer import CompressionType, Writer

        self.folder, self._namespace = Path(folder).expanduser().resolve(), namespace
        self._path = self.folder / f"{self.folder.name}.mcap"
        self._types = typestore()
        self._scenario_text: str | None = dump_scenario(scenario)
        self._schemas: dict[tuple[str, str], int] = {}
        self._channels: dict[str, _Channel] = {}  # By absolute name
        self._given_names: dict[str, _Channel] = {}
        self._first_time, self._last_time = 2**63 - 1, 0
        self._flushed_at = -_FLUSH_SECONDS
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("xb")
        except OSError as error:
            raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
        self._writer = Writer(self._file, chunk_size=2**18, compression=CompressionType.NONE)
        self._writer.start("ros2")
        self.add_topic(*layout.SCENARIO, offers=[QosProfile(latched=True)])

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add_topic(
        self, topic: str, message_type: str, definition: str = "", offers: Sequence[QosProfile] = ()
    ) -> None:
        """Adding a topic again changes nothing.

        `definition` is the type's text with all that it uses, as rosbag2 stores it, in msg or IDL.
        Without one the type must be a standard one, which gets Jazzy's, or this package's.
        `offers` are its publishers'. With none, it is reliable and not latched.
        """
        if topic in self._given_names:
            return
        name = layout.absolute(topic, self._namespace)
        if name not in self._channels:
            qos = offered_profiles(offers or [QosProfile()])
            self._channels[name] = self._new_channel(name, message_type, definition, qos)
        self._given_names[topic] = self._channels[name]

    def _new_channel(self, name: str, message_type: str, definition: str, qos: str) -> _Channel:
        store = store_of(message_type, definition) if definition else self._types
        text = definition or store.generate_msgdef(message_type, ros_version=2)[0]
        if (message_type, text) not in self._schemas:
            encoding = "ros2idl" if is_idl(text) else "ros2msg"
            schema = self._writer.register_schema(message_type, encoding, text.encode())
            self._schemas[message_type, text] = schema
        number = self._writer.register_channel(
            name, "cdr", self._schemas[message_type, text], {"offered_qos_profiles": qos}
        )
        return _Channel(number, message_type, store.hash_rihs01(message_type), qos)

    def write_raw(self, topic: str, time_ns: int, data: bytes | memoryview) -> None:
        """A message in CDR. MCAP has no log time before zero, so an earlier one becomes zero."""
        self._write_scenario(time_ns)
        channel, logged = self._given_names[topic], max(time_ns, 0)
        self._writer.add_message(channel.number, logged, bytes(data), logged)
        channel.count += 1
        self._first_time = min(self._first_time, logged)
        self._last_time = max(self._last_time, logged)
        if time.monotonic() - self._flushed_at >= _FLUSH_SECONDS:
            self.flush()

    def write(self, topic: str, time_ns: int, message: Any) -> None:
        """A message made from rosbags' types."""
        message_type = self._given_names[topic].type
        self.write_raw(topic, time_ns, self._types.serialize_cdr(message, message_type))

    def flush(self) -> None:
        """Hand what is written to the system, where it outlives a process that is killed."""
        if not self._file.closed:
            self._writer.flush()
        self._flushed_at = time.monotonic()

    def close(self) -> None:
        if self._file.closed:
            return
        with self._file:
            self._write_scenario(0)
            information = self._information()
            self._writer.add_metadata(
                "rosbag2", {"serialized_metadata": yaml.safe_dump(information)}
            )
            self._writer.finish()
        text = yaml.safe_dump({"rosbag2_bagfile_information": information})
        write_whole(self.folder / "metadata.yaml", text)

    def _information(self) -> dict[str, Any]:
        """What rosbag2 keeps in metadata.yaml."""

        def extent() -> dict[str, Any]:  # Made twice, as YAML would write a shared one as an alias
            return {
                "starting_time": {"nanoseconds_since_epoch": int(self._first_time)},
                "duration": {"nanoseconds": int(self._last_time - self._first_time)},
                "message_count": sum(channel.count for channel in self._channels.values()),
            }

        topics = [
            {
                "message_count": channel.count,
                "topic_metadata": {
                    "name": name,
                    "type": channel.type,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": channel.qos,
                    "type_description_hash": channel.type_hash,
                },
            }
            for name, channel in self._channels.items()
        ]
        return extent() | {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            "relative_file_paths": [self._path.name],
            "files": [extent() | {"path": self._path.name}],
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "custom_data": None,
            "ros_distro": os.environ.get("ROS_DISTRO", ""),
        }

    def _write_scenario(self, time_ns: int) -> None:
        """With the first message, so that the bag's duration is that of the run."""
        if (text := self._scenario_text) is not None:
            self._scenario_text = None
            message = self._types.types[layout.SCENARIO.message](text)
            self.write(layout.SCENARIO.name, time_ns, message)
