"""The names of nodes and targets, as a spreadsheet may have changed them."""

import re
from collections.abc import Iterable
from unicodedata import normalize


def plain_id(cell: str) -> str:
    """Spreadsheets write 7 as 7.0 or 007, and macOS writes an accent apart from its letter."""
    cell = cell if cell.isascii() else normalize("NFKC", cell)
    number = re.fullmatch(r"0*([0-9]+)([.,]0*)?", cell)
    return number[1] if number else cell


class Spellings:
    """Another letter case or a leading slash is taken too, unless two names differ only in case."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = set(names)
        alike: dict[str, list[str]] = {}
        for name in self._exact:
            alike.setdefault(name.lower(), []).append(name)
        self._loose = {lower: found[0] for lower, found in alike.items() if len(found) == 1}

    def meant_by(self, cell: str) -> str | None:
        return cell if cell in self._exact else self._loose.get(plain_id(cell).lower().strip("/"))
