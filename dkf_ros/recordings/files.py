"""The files that a user names: finding an input, and writing an output without losing another."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TextIO

from dkf_ros.errors import InputError


def existing(path: str | PathLike[str]) -> Path:
    found = Path(path).expanduser()
    try:
        found.stat()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{path}: {reason.lower()}. Give a bag or a CSV file") from None
    return found


def check_not_an_input(output: str | PathLike[str], *inputs: str | PathLike[str] | None) -> None:
    for given in filter(None, inputs):
        paths = Path(output).expanduser(), Path(given).expanduser()
        if all(map(os.path.exists, paths)) and paths[0].samefile(paths[1]):
            raise InputError(f"{output}: is also an input, and would be lost. Choose another name")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A text file that takes the path's place only if the block ends without an exception."""
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(f"{path}: is no file that you can write to; choose another name")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("x", encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with file:
            yield file
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
