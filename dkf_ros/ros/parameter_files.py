"""Which nodes a ROS parameter file speaks of."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from dkf_ros.errors import InputError

_WILDCARDS = {"*": r"/\w+", "**": r"(/\w+)*"}


def sections_in(file: str) -> list[str]:
    """The nodes' names in it, which may have wildcards."""

    def walk(tree: Any, path: str) -> Iterator[str]:
        for key, branch in tree.items() if isinstance(tree, dict) else ():
            if key == "ros__parameters":
                yield path
            else:
                yield from walk(branch, f"{path}/{key.strip('/')}")

    try:
        documents = list(yaml.load_all(Path(file).read_bytes(), yaml.BaseLoader))
        return [section for document in documents for section in walk(document, "")]
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{file}: is not YAML: {' '.join(str(error).split())}") from None


def matches(section: str, name: str) -> bool:
    parts = section.split("/")[1:]
    pattern = "".join(_WILDCARDS.get(part, "/" + re.escape(part)) for part in parts)
    return re.fullmatch(pattern, name) is not None
