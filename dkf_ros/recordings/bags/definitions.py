"""Message types for rosbags: the standard ones, this package's, those in a bag, and .msg files."""

import re
from collections.abc import Callable
from functools import cache, lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.recordings.bags.installed import DefinitionFiles
from dkf_ros.recordings.bags.storage.base import Channel
from dkf_ros.scenario.encoding import detect_encoding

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


class UndefinedTypeError(InputError):
    """A type whose definition is neither in the bag nor anywhere that was looked."""

    def __init__(self, type_name: str) -> None:
        package, _, name = type_name.replace("/msg/", "/").partition("/")
        super().__init__(
            f"the bag has no definition of {package}/{name}. Source a workspace that has it, or "
            f"give --definitions a folder with {package}/msg/{name}.msg in it"
        )


def _store_from_files(type_name: str, files: DefinitionFiles) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    types: dict[str, Any] = {}
    while lacking := {type_name, *_used_types(types)} - {*types, *_BUILT_IN}:
        for name in lacking:
            if file := files.named(name) or files.installed(name):
                data = file.read_bytes()
                try:
                    text = data.decode(detect_encoding(data), "replace").lstrip("\ufeff")
                    types |= get_types_from_msg("\n".join(text.splitlines()) + "\n", name)
                except Exception:  # noqa: BLE001  The parser raises all kinds.
                    raise InputError(f"{file}: is no message definition that can be read") from None
            elif name in typestore().fielddefs:
                types[name] = typestore().fielddefs[name]
            else:
                raise UndefinedTypeError(name)
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    return store


class Deserializer:
    """Bytes to messages of one channel, by the first definition that fits them.

    Attributes:
        doubt: A sentence to add where none fits, if a .msg file may be the cause.
    """

    def __init__(self, channel: Channel, files: DefinitionFiles) -> None:
        """Raises InputError if there is no definition of the channel's type."""
        self._channel, self.doubt = channel, ""
        self._stores: list[Callable[[], Any]] = []
        if channel.definition:
            self._stores.append(partial(store_of, channel.type, channel.definition))
        if channel.encoding == "cdr":
            from_files = cache(partial(_store_from_files, channel.type, files))
            # Bags without definitions are mostly Humble's, whose Range is a field shorter.
            standard: list[Callable[[], Any]] = [partial(typestore, "ROS2_HUMBLE"), typestore]
            named = files.named(channel.type)
            if not self._stores and (named or channel.type not in typestore().fielddefs):
                from_files()
                file = named or files.installed(channel.type)
                self.doubt = f". Are {file} and the types in it the version that was recorded?"
            self._stores += [from_files, *standard] if named else [*standard, from_files]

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
