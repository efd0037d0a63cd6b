"""Message types for rosbags: the standard ones, this package's, and those inside a bag."""

import re
from collections.abc import Callable
from functools import cache, lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.recordings.bags.storage.base import Channel

_BUILT_IN = ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration")


def require_rosbags() -> None:
    if find_spec("rosbags") is None:
        raise InputError("bags need the rosbags library. Install it: pip install 'rosbags>=0.11.9'")


@cache
def typestore(distribution: str = "ROS2_JAZZY") -> Any:
    """The types of a ROS 2 distribution, and this package's."""
    require_rosbags()
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    package = Path(__file__).parents[2]
    folder = package / "definitions"
    types = {}
    for file in sorted((folder if folder.is_dir() else package.parent / "msg").glob("*.msg")):
        types.update(get_types_from_msg(file.read_text("utf-8"), f"dkf_ros/msg/{file.stem}"))
    store = get_typestore(Stores[distribution])
    store.register(types)
    return store


def is_idl(definition: str) -> bool:
    return bool(re.search(r"^\s*(IDL: |module\s+\w+\s*\{)", definition, re.MULTILINE))


@lru_cache(maxsize=64)
def store_of(type_name: str, definition: str) -> Any:
    """A store for one definition, since two topics may hold two versions of a type.

    The standard types fill in for any that the definition uses and leaves out.
    """
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    definition = definition.replace("\r\n", "\n").lstrip("\ufeff").rstrip("\0")
    types = {}
    if is_idl(definition):
        for part in re.split(r"^=+\nIDL: .*\n", definition, flags=re.MULTILINE):
            # Included files follow as parts of their own, and rosbags has no preprocessor.
            text = re.sub(r"^[ \t]*#.*", "", part, flags=re.MULTILINE)
            if text.strip():
                types.update(get_types_from_idl(text))
    else:
        types = get_types_from_msg(definition, type_name)
    while lacking := _used_types(types) - {*types, *_BUILT_IN}:
        types.update({name: typestore().fielddefs[name] for name in lacking})
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    return store


def _used_types(types: dict[str, Any]) -> set[str]:
    from rosbags.interfaces import Nodetype

    fields = [field for _, members in types.values() for _, field in members]
    arrays = (Nodetype.ARRAY, Nodetype.SEQUENCE)
    singles = [details[0] if kind in arrays else (kind, details) for kind, details in fields]
    return {name for kind, name in singles if kind == Nodetype.NAME}


class Deserializer:
    """Bytes to messages of one channel, by the bag's own definition if that works."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._stores: list[Callable[[], Any]] = []
        if channel.definition:
            self._stores.append(partial(store_of, channel.type, channel.definition))
        if channel.encoding == "cdr":
            # Bags without definitions are mostly Humble's, whose Range is a field shorter.
            self._stores += [partial(typestore, "ROS2_HUMBLE"), typestore]

    def __call__(self, data: bytes) -> Any:
        """None if no definition fits."""
        for source in tuple(self._stores):
            store = None
            try:
                store = source()
                if self._channel.encoding == "ros1":
                    return store.deserialize_ros1(data, self._channel.type)
                return store.deserialize_cdr(data, self._channel.type)
            except Exception:  # noqa: BLE001  Bad bytes raise all kinds in rosbags' generated code.
                if store is None:
                    self._stores.remove(source)
        return None
