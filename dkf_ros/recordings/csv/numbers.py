"""Numbers as people write them: with a decimal comma, and with thousands apart."""

import re
from math import nan

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.scenario.wording import shown

MISSING = frozenset(("", "-", "na", "n/a", "#n/a", "null", "none"))
PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,})"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,})"),
}
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’\u00a0\u202f]\d{3})+([.,]\d*)?")


def _plain_number(cell: str) -> tuple[str, str]:
    """The number as Python writes it, and the decimal mark that the cell implies."""
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^-+\d.,]", "", cell)
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(cell):
            return cell.replace("," if mark == "." else ".", "").replace(",", "."), mark
    return cell.replace(",", "."), "," if "," in cell else "." if "." in cell else ""


class NumberParser:
    """For one file, whose numbers must all have the same decimal mark."""

    def __init__(self) -> None:
        self._first_marked: tuple[str, str, int] | None = None  # Its mark, its cell and its row

    def parse_plain(self, cells: Array, rows: Array) -> Array | None:
        """A column at once, with NaN for an empty cell. None if any cell needs `parse`."""
        text = "".join(cells)
        try:
            if "." in text:
                first = next(index for index, cell in enumerate(cells) if "." in cell)
                self.parse(cells[first], int(rows[first]), "")
            return None if "_" in text else np.where(cells == "", "nan", cells).astype(float)
        except ValueError:
            return None

    def parse(self, cell: str, row: int, wanted: str) -> tuple[float, str]:
        """The number, or NaN where it is missing, and its digits as Python writes them.

        Raises ValueError, with what is wrong and the mend.
        """
        text, mark = cell, "." if "." in cell else ""
        value: float | None
        try:
            value = float(text)
        except ValueError:
            if text.lower() in MISSING:
                return nan, text
            text, mark = _plain_number(cell)
            try:
                value = float(text)
            except ValueError:
                value = None
        if value is None or "_" in text:  # Python alone takes 1_0 for ten.
            raise ValueError(f"is {shown(cell)}; write {wanted}")
        if mark:
            self._first_marked = self._first_marked or (mark, cell, row)
            usual, example, example_row = self._first_marked
            if mark != usual:
                raise ValueError(
                    f"is {shown(cell)}, but row {example_row} has {shown(example)}, so a point or "
                    "comma may separate thousands. Write every number with a decimal point"
                )
        return value, text
