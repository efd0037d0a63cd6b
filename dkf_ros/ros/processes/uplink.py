"""What the processes of `dkf run` tell their parent, which scores them.

A pipe costs a fraction of what a subscription to each node's estimate does.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Thread
from typing import NamedTuple

from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.tracks import Tracks
from dkf_ros.protocol.messages import Estimate

_GATHERING_SECONDS = 0.005  # The nodes of a process end a step at nearly the same time.
_MOST_UNSENT = 100_000  # While the parent is stopped, as by Ctrl-Z
_PATIENCE_SECONDS = 10
_LONGEST_READ_SECONDS = 1  # Or a parent that cannot keep up would never see Ctrl-C


class Started(NamedTuple):
    step: int


class Fed(NamedTuple):
    """A step of the simulator or the player."""

    step: int
    readings: list[Reading]
    truth: Tracks | None
    robots: Mapping[str, Pose] = {}


class Published(NamedTuple):
    node: int
    estimate: Estimate


class Outvoted(NamedTuple):
    sensor: str  # Its label


News = Started | Fed | Published | Outvoted


class Uplink:
    """A child's end of its pipe. A thread of its own writes, so a node never waits for it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._unsent: SimpleQueue[News | None] = SimpleQueue()
        self._thread = Thread(target=self._write, daemon=True)
        self._thread.start()

    def tell(self, news: News) -> None:
        if self._unsent.qsize() < _MOST_UNSENT:
            self._unsent.put(news)

    def close(self) -> None:
        self._unsent.put(None)
        self._thread.join(_PATIENCE_SECONDS)

    def _write(self) -> None:
        with suppress(BrokenPipeError):
            while (first := self._unsent.get()) is not None:
                time.sleep(_GATHERING_SECONDS)
                batch = [first, *(self._unsent.get() for _ in range(self._unsent.qsize()))]
                self._connection.send([each for each in batch if each is not None])
                if batch[-1] is None:
                    return


class Downlinks:
    """The parent's ends of the pipes. Its own threads may `tell` it news too."""

    def __init__(self) -> None:
        self._pipes: list[Connection] = []
        self._own: SimpleQueue[News] = SimpleQueue()
        self.tell = self._own.put

    def new_pipe(self) -> Connection:
        """Gives the child's end, which the parent closes once the child has it."""
        ours, theirs = Pipe(duplex=False)
        self._pipes.append(ours)
        return theirs

    @property
    def is_open(self) -> bool:
        return bool(self._pipes)

    def waiting(self) -> Iterator[News]:
        """The pipes take turns, so that no process's news gets far ahead of another's."""
        end = time.monotonic() + _LONGEST_READ_SECONDS
        while time.monotonic() < end and (ready := [each for each in self._pipes if each.poll()]):
            for pipe in ready:
                try:
                    yield from pipe.recv()
                except (EOFError, OSError):  # Its process has ended, perhaps while it wrote.
                    self._pipes.remove(pipe)
        for _ in range(self._own.qsize()):
            yield self._own.get()
