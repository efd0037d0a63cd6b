"""The lines of a text file, in whatever encoding it was saved."""

import io
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from dkf_ros.errors import InputError
from dkf_ros.scenario.encoding import detect_encoding

LINE_LENGTH = 100_000

_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\x00": None, "−": "-"})
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
}


class Lines:
    """Attributes:
    count: How many have been taken, which is the number of the last.
    is_ended: Whether that one had its line end.
    unread: Lines that were put back, and come next.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.count, self.is_ended = path, 0, True
        self.unread: deque[str] = deque()
        try:
            raw = path.open("rb")
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        head = raw.peek(400)
        for magic, kind in _NOT_TEXT.items():
            if head.startswith(magic):
                raw.close()
                raise InputError(f"{path}: is {kind}. Save it as a plain CSV file")
        # Notes in a legacy code page may pass. A table refuses the cells where that would matter.
        self._file = io.TextIOWrapper(raw, detect_encoding(head), errors="replace")

    def close(self) -> None:
        self._file.close()

    def error(self, problem: str, row: int = 0) -> InputError:
        return InputError(f"{self.path}: row {row or self.count}: {problem}")

    def __iter__(self) -> Iterator[str]:
        while line := self.unread.popleft() if self.unread else self._read_line():
            self.count += 1
            if len(line) > LINE_LENGTH:
                raise self.error(f"is longer than the limit of {LINE_LENGTH} characters")
            self.is_ended = line.endswith("\n")
            if not (line.isascii() and line[:-1].isprintable() and self.is_ended):
                line = line.translate(_INVISIBLE)
            yield line

    def put_back(self, line: str) -> None:
        self.unread.appendleft(line)
        self.count -= 1

    def read_text(self, length: int) -> str:
        """Whole lines, of at least that many characters. They are not counted."""
        return self._file.read(length) + self._read_line()

    def _read_line(self) -> str:
        return self._file.readline(LINE_LENGTH + 1)
