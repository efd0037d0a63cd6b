"""Making and saving matplotlib figures, with no display and no global state."""

from pathlib import Path

from matplotlib.figure import Figure

from dkf_ros.errors import InputError

_FORMATS = (".png", ".svg", ".pdf")


def new_figure(width: float = 7, height: float = 4) -> Figure:
    """The size is in inches."""
    return Figure(figsize=(width, height), constrained_layout=True)


def check_plot_path(path: str | Path) -> None:
    """Called before the work, so that a slip in the name loses nothing."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path}: its folder does not exist; create it first")


def save_figure(figure: Figure, path: str | Path) -> None:
    check_plot_path(path)
    figure.savefig(path, dpi=130)
