"""A YAML file as plain dictionaries and lists, within limits.

It is built from the parser's events: that is where nesting and aliases can be counted before they
cost anything, and it avoids YAML 1.1's habits of reading `1e-3` as text and `no` as false.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from dkf_ros.errors import InputError
from dkf_ros.scenario import limits
from dkf_ros.scenario.encoding import detect_encoding

_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_PLAIN_TAG = re.compile(r"!|tag:yaml.org,2002:(str|int|float|bool|null|seq|map|merge|python/tuple)")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
# What word processors put in place of a space, a minus and quotation marks.
_TYPOGRAPHY = str.maketrans("\u00a0\u2212\u2018\u2019\u201c\u201d", " -''\"\"")


def read_document(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"is larger than {limits.FILE_BYTES} bytes, the limit for a scenario")
    # Every key and value that matters is ASCII, so a comment in a legacy code page may pass.
    return parse_document(raw.decode(detect_encoding(raw), errors="replace"))


def plain_text(text: str) -> str:
    """Without what editors add. Every character keeps its place."""
    return text.translate(_TYPOGRAPHY).rstrip("\x1a")


def parse_document(text: str) -> Any:
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    events = yaml.parse(plain_text(text), Loader=loader)
    try:
        documents = [
            _Builder(events).value(next(events), 0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        if "nesting depth" in str(error.problem):  # libyaml, reading ahead, has met its own limit.
            raise InputError(f"is nested deeper than the limit of {limits.YAML_DEPTH}") from None
        raise InputError(
            f"line {mark.line + 1 if mark else '?'}: not valid YAML ({error.problem}). Indent with "
            "spaces, close every bracket, and start a title or comment with #"
        ) from None
    except yaml.YAMLError:
        raise InputError("is not a text file. A scenario is YAML") from None
    documents = [document for document in documents if document is not None]
    if len(documents) != 1:
        empty = "is empty. Start from a copy of a scenario in config/, such as ring20.yaml"
        raise InputError("holds several YAML documents; keep one" if documents else empty)
    return documents[0]


def write_document(document: Any) -> str:
    """YAML that `parse_document` reads back the same."""
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None)


def write_flow(value: Any) -> str:
    """The same for one value, on one line."""
    options: dict[str, Any] = {"default_flow_style": True, "sort_keys": False, "width": 10**6}
    return yaml.dump([value], Dumper=_Dumper, **options).strip()[1:-1]


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = None if isinstance(_unquoted(text), str) else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def _unquoted(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = 0
        self._deepest = 0

    def value(self, event: Any, depth: int) -> Any:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"line {line}: the alias *{event.anchor} has no anchor before it")
            value, values, height = self._anchors[event.anchor]
            self._count(values, depth + height, line)
            return value
        if event.tag and not _PLAIN_TAG.fullmatch(event.tag):
            raise InputError(f"line {line}: the tag {event.tag} means nothing here; remove it")
        before, deepest = self._values, self._deepest
        self._deepest = depth
        self._count(1, depth, line)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _unquoted(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _count(self, values: int, depth: int, line: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > limits.YAML_DEPTH:
            raise InputError(f"line {line}: nested deeper than the limit of {limits.YAML_DEPTH}")
        if self._values > limits.YAML_VALUES:
            raise InputError(
                f"line {line}: more than the limit of {limits.YAML_VALUES} values, "
                "counting what aliases repeat"
            )

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for event in self._until(yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"line {line}: a key must be a word")
            key, value = event.value, self.value(next(self._events), depth)
            if key[:1].isdigit() and value is None:
                raise InputError(
                    f"line {line}: ,{key} looks like a decimal comma. Write a decimal point"
                )
            if key in own:
                raise InputError(f"line {line}: the key {key} is given twice; keep one")
            if key != "<<":
                own[key] = value
                continue
            for part in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise InputError(f"line {line}: << merges mappings only")
                merged.update(part)
        return merged | own
