"""rosbag2's SQLite files."""

import os
import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from dkf_ros.recordings.bags.storage.base import Channel, Storage, make_channel

MAGIC = b"SQLite format 3\0"


def journals(path: Path) -> list[Path]:
    """What a recorder that was killed leaves beside the file, with its latest messages."""
    beside = (path.with_name(path.name + ending) for ending in ("-wal", "-journal"))
    return [journal for journal in beside if journal.is_file() and journal.stat().st_size]


def torn_bytes(path: Path) -> int:
    """How much of the last page is there, if not all. SQLite would read the rest as zeros."""
    with path.open("rb") as file:
        head = file.read(18)
    page = int.from_bytes(head[16:], "big")
    return path.stat().st_size % (page if page > 1 else 2**16) if head.startswith(MAGIC) else 0


def mended_copy(path: Path, folder: Path) -> Path:
    """With whole pages only, and with the journals, which SQLite then folds into the copy."""
    for original in (path, *journals(path)):
        shutil.copyfile(original, folder / original.name)
    os.truncate(folder / path.name, path.stat().st_size - torn_bytes(path))
    return folder / path.name


class SqliteStorage(Storage):
    """A file with a journal or a torn page must be a `mended_copy`."""

    def _query(self, query: str) -> Iterator[Any]:
        mode = "mode=rw" if journals(self.path) else "immutable=1"
        uri = f"{self.path.absolute().as_uri()}?{mode}"
        try:
            with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as database:
                # Without this, SQLite reads nothing of a file that is shorter than it should be.
                database.execute("PRAGMA writable_schema = ON")
                yield from database.execute(query)
        except (sqlite3.DatabaseError, UnicodeDecodeError):
            self.damaged()

    def _channels(self) -> dict[int, Channel]:
        tables = {
            name for (name,) in self._query("SELECT name FROM sqlite_master WHERE type = 'table'")
        }
        if not {"topics", "messages"} <= tables:
            return {}
        definitions = {}
        if "message_definitions" in tables:
            definitions = dict(
                self._query(
                    "SELECT topic_type, encoded_message_definition FROM message_definitions"
                )
            )
        return {
            number: make_channel(
                str(topic), str(name), str(encoding), str(definitions.get(name, ""))
            )
            for number, topic, name, encoding in self._query(
                "SELECT id, name, type, serialization_format FROM topics"
            )
            if isinstance(number, int)
        }

    def channels(self) -> list[Channel]:
        return list(self._channels().values())

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Channel, int, bytes]]:
        chosen = {
            key: channel for key, channel in self._channels().items() if channel.topic in topics
        }
        if not chosen:
            return
        for number, time, data in self._query(
            "SELECT topic_id, timestamp, data FROM messages NOT INDEXED "
            f"WHERE topic_id IN ({', '.join(map(str, chosen))})"
        ):
            if number in chosen and isinstance(time, int) and isinstance(data, bytes):
                yield chosen[number], time, data
            else:
                self.damaged()
