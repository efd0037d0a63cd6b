"""A message type's definition as it is installed here, which differs between distributions."""

import os
import re
import site
import sys
from pathlib import Path

from dkf_ros.ros.nodes.conversion import message_class
from dkf_ros.scenario.wording import short_type

_SEPARATOR = "=" * 80


def installed_definition(message_type: str) -> str:
    """Its text with all that it uses, as rosbag2 stores it. Empty if the files are not here."""
    types = _with_parts(message_type)
    if texts := _read_all(types, "msg"):
        parts = [
            f"{_SEPARATOR}\nMSG: {short_type(name)}\n{text}"
            for name, text in zip(types[1:], texts[1:], strict=True)
        ]
        return "\n".join([texts[0], *parts])
    # A package may define its messages in IDL alone.
    texts = _read_all(types, "idl")
    return "\n".join(
        f"{_SEPARATOR}\nIDL: {name}\n{text}" for name, text in zip(types, texts, strict=False)
    )


def _with_parts(message_type: str) -> list[str]:
    """The type, and then every type within it."""
    types = [message_type]
    for name in types:
        fields = " ".join(message_class(name).get_fields_and_field_types().values())
        for package, kind in re.findall(r"(\w+)/(\w+)", fields):
            if (part := f"{package}/msg/{kind}") not in types:
                types.append(part)
    return types


def _read_all(types: list[str], extension: str) -> list[str]:
    """Each type's file, or none unless all are there."""
    sourced = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    prefixes = [*filter(None, sourced), sys.prefix, site.getuserbase()]  # pip uses the last two.
    texts = []
    for name in types:
        files = (Path(prefix, "share", f"{name}.{extension}") for prefix in prefixes)
        if (file := next(filter(Path.is_file, files), None)) is None:
            return []
        texts.append(file.read_text("utf-8", errors="replace"))
    return texts
