"""Definitions for a bag that has none: from a folder of the user's, or a sourced workspace."""

import os
import re
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path

from dkf_ros.errors import InputError

# In the environment, so that it reaches the processes that a command starts.
FOLDER_VARIABLE = "DKF_DEFINITIONS"
_PREFIX_VARIABLES = ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")
_PACKAGE_NAME = re.compile(r"<name>\s*(\w+)\s*</name>")


@contextmanager
def message_definitions(folder: str | PathLike[str] | None) -> Iterator[None]:
    """A bag that is opened meanwhile looks for `PACKAGE/msg/*.msg` under this folder first."""
    if not folder:
        yield
        return
    path, before = Path(folder).expanduser().absolute(), os.environ.get(FOLDER_VARIABLE)
    if not (path.is_dir() and any(path.rglob("*.msg"))):
        raise InputError(f"{folder}: holds no definitions. Name a folder with PACKAGE/msg/*.msg")
    os.environ[FOLDER_VARIABLE] = str(path)
    try:
        yield
    finally:
        del os.environ[FOLDER_VARIABLE]
        os.environ.update({FOLDER_VARIABLE: before} if before else {})


class DefinitionFiles:
    """Finds the .msg file of a type such as `vision_msgs/msg/Detection3D`."""

    def __init__(self) -> None:
        self._folder = os.environ.get(FOLDER_VARIABLE)
        paths = (os.environ.get(name, "").split(os.pathsep) for name in _PREFIX_VARIABLES)
        self._prefixes = [*(each for some in paths for each in some if each), sys.prefix]
        self._prefixes.append(site.getuserbase())

    @cached_property
    def _named(self) -> dict[str, Path]:
        files = sorted(Path(self._folder).rglob("*.msg"), reverse=True) if self._folder else []
        return {f"{name}/msg/{file.stem}": file for file in files for name in _packages_of(file)}

    def named(self, type_name: str) -> Path | None:
        """In the user's folder."""
        return self._named.get(type_name)

    def installed(self, type_name: str) -> Path | None:
        if not re.fullmatch(r"\w+/msg/\w+", type_name, re.ASCII):  # It comes from the bag.
            return None
        files = (Path(prefix, "share", f"{type_name}.msg") for prefix in self._prefixes)
        return next((file for file in files if file.is_file()), None)


def _packages_of(file: Path) -> Iterator[str]:
    """The name of the folder above `msg`, and that in its package.xml, as a clone's may differ."""
    package = next((each.parent for each in file.parents if each.name == "msg"), file.parent)
    yield package.name
    if (manifest := package / "package.xml").is_file():
        yield from _PACKAGE_NAME.findall(manifest.read_text("utf-8", "replace"))[:1]
