"""One part of the page: a figure with its caption, or the reason why it cannot be drawn."""

from typing import NamedTuple

from matplotlib.figure import Figure


class PageSection(NamedTuple):
    text: str
    figure: Figure | None = None
