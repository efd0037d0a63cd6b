"""Making and saving matplotlib figures, with no display and no global state."""

import os
from io import BytesIO
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkf_ros.errors import InputError
from dkf_ros.recordings.files import write_whole

PAGE_WIDTH = 9  # Inches
_FORMATS = (".png", ".svg", ".pdf")


def new_figure(width: float = 7, height: float = 4) -> Figure:
    """The size is in inches."""
    return Figure(figsize=(width, height), constrained_layout=True)


def new_panel(height: float = 3.2) -> tuple[Figure, Axes]:
    """As wide as the page."""
    figure = new_figure(PAGE_WIDTH, height)
    return figure, figure.add_subplot()


def check_plot_path(path: str | Path) -> None:
    """Called before the work, so that a slip in the name loses nothing."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}")
    check_writable(Path(path).expanduser(), "--plot")


def check_writable(path: Path, option: str) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist; create it first")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: is no file that you can write to; give {option} another")


def settle_layout(figure: Figure) -> None:
    """Axes of equal scales choose their ticks after the layout, which would push labels out."""
    if any(axes.get_aspect() != "auto" for axes in figure.axes):
        figure.draw_without_rendering()


def save_figure(figure: Figure, path: str | Path, dpi: int = 130) -> None:
    check_plot_path(path)
    settle_layout(figure)
    image = BytesIO()
    figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=dpi)
    write_whole(path, image.getvalue())
