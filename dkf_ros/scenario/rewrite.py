"""A scenario's text with other values in it, and every other character as it was.

The parser says where each value stands. Loading and dumping would keep neither the comments nor
the layout.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import yaml

from dkf_ros.errors import InputError
from dkf_ros.scenario.document import parse_document, plain_text, write_flow

# A change to an anchored value reaches its aliases, and another round has to take that back.
_MOST_ROUNDS = 8


class _Node(NamedTuple):
    event: Any
    end: int  # Of its last character, before any comments
    children: list["_Node"]  # In a mapping, keys and values take turns

    @property
    def start(self) -> int:
        return int(self.event.start_mark.index)


class _Splice(NamedTuple):
    start: int
    end: int
    text: str


def rewrite(text: str, wanted: Mapping[str, Any]) -> str | None:
    """The text, changed so that it reads as `wanted`, which has all of its keys and perhaps more.

    None if that cannot be done in place.
    """
    try:
        for _ in range(_MOST_ROUNDS):
            splices = list(_changes(text, _root(text), parse_document(text), wanted))
            if not splices:
                return text
            # From the back, so that places stay true. Of two at one place, the inner comes first.
            splices.sort(key=lambda each: each.start)
            for start, end, new in reversed(splices):
                text = text[:start] + new + text[end:]
    except (InputError, yaml.YAMLError):
        pass
    return None


def _root(text: str) -> _Node:
    events = yaml.parse(plain_text(text), Loader=yaml.BaseLoader)
    return _node(next(each for each in events if isinstance(each, yaml.MappingStartEvent)), events)


def _node(event: Any, events: Iterator[Any]) -> _Node:
    if not isinstance(event, yaml.CollectionStartEvent):
        return _Node(event, event.end_mark.index, [])
    children = []
    while not isinstance(inner := next(events), yaml.CollectionEndEvent):
        children.append(_node(inner, events))
    end: Any = inner.end_mark
    return _Node(event, end.index if event.flow_style else children[-1].end, children)


def _changes(text: str, node: _Node, found: Any, wanted: Any) -> Iterator[_Splice]:
    if found == wanted:
        return
    if isinstance(node.event, yaml.MappingStartEvent) and isinstance(wanted, Mapping):
        yield from _mapping_changes(text, node, found, wanted)
    elif _is_list_like(node, wanted):
        for child, old, new in zip(node.children, found, wanted, strict=True):
            yield from _changes(text, child, old, new)
    else:
        yield _Splice(node.start, node.end, _anchor(node) + write_flow(wanted))


def _is_list_like(node: _Node, wanted: Any) -> bool:
    is_list = isinstance(node.event, yaml.SequenceStartEvent) and isinstance(wanted, list)
    return is_list and len(wanted) == len(node.children)


def _mapping_changes(
    text: str, node: _Node, found: Mapping[str, Any], wanted: Mapping[str, Any]
) -> Iterator[_Splice]:
    keys, values = node.children[::2], node.children[1::2]
    own = {key.event.value: (key, value) for key, value in zip(keys, values, strict=True)}
    added = []
    # A key that a merge has brought in by mistake is set to null, which counts as absent.
    for name in {**wanted, **found}:
        new = wanted.get(name)
        if found.get(name) == new:
            continue
        if name not in own:
            added.append(f"{name}: {write_flow(new)}")
            continue
        key, value = own[name]
        is_mapping = isinstance(value.event, yaml.MappingStartEvent)
        if (
            is_mapping
            or _is_list_like(value, new)
            or (value.start < value.end and not value.children)
        ):
            yield from _changes(text, value, found[name], new)
        else:
            yield _Splice(key.end, value.end, f": {_anchor(value)}{write_flow(new)}")
    if added and not values:
        yield _Splice(node.end - 1, node.end - 1, ", ".join(added))
    elif added and node.event.flow_style:
        end = values[-1].end
        gap = " " * (text[end - 1] == ":")  # After a key with no value
        yield _Splice(end, end, gap + "".join(f", {each}" for each in added))
    elif added:
        line_end = node.end + len((text[node.end :].splitlines() or [""])[0])
        indent = _line_break(text) + " " * keys[0].event.start_mark.column
        yield _Splice(line_end, line_end, "".join(indent + each for each in added))


def _line_break(text: str) -> str:
    first = re.search(r"\r\n?|\n", text)
    return first.group() if first else "\n"


def _anchor(node: _Node) -> str:
    anchored = node.event.anchor and not isinstance(node.event, yaml.AliasEvent)
    return f"&{node.event.anchor} " if anchored else ""
