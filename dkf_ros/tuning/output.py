"""The scenario again, with the findings in it."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.scenario.document import parse_document, write_document
from dkf_ros.scenario.encoding import detect_encoding
from dkf_ros.scenario.load import dump_scenario, find_scenario, parse_scenario
from dkf_ros.scenario.rewrite import rewrite
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.stage import Changes


def source_text(scenario: Scenario) -> str:
    """The user's file, if the scenario came from one and still has its numbers."""
    own = dump_scenario(scenario)
    try:
        text = _decoded(find_scenario(scenario.name).read_bytes())
        if _without_filter(parse_document(text)) == _without_filter(parse_document(own)):
            return text
    except (InputError, OSError):
        pass
    return own


def _decoded(raw: bytes) -> str:
    """A byte that is no UTF-8 is taken to be of Windows' code page, and spoils no other."""
    encoding = detect_encoding(raw)
    text = raw.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")
    return re.sub(
        "[\udc80-\udcff]+",
        lambda found: found.group().encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
        text,
    )


def _without_filter(document: Any) -> Any:
    """`--filter` and `--rounds` are for one command, and are not written."""
    if not isinstance(document, Mapping):
        return None
    keys = {str(key).strip().lower(): value for key, value in document.items() if value is not None}
    return keys | {"filter": None}


def with_changes(scenario: Scenario, changes: Changes) -> Scenario:
    """A key that is changed to None is taken out."""
    if not changes:
        return scenario
    return parse_scenario(write_document(_changed(dump_scenario(scenario), changes)), scenario.name)


def _changed(text: str, changes: Changes) -> Any:
    document = _unshared(parse_document(text))
    for path, value in changes.items():
        _put(document, path, value)
    return document


def changed_text(text: str, changes: Changes) -> str:
    wanted = _changed(text, changes)
    if (changed := rewrite(text, wanted)) is None:
        logging.getLogger(__name__).warning(
            "the scenario's layout could not be kept, so the new file has none of its comments"
        )
        return write_document(wanted)
    return changed


def _unshared(value: Any) -> Any:
    """A copy in which each alias has become a value of its own."""
    if isinstance(value, dict):
        return {key: _unshared(item) for key, item in value.items()}
    return [_unshared(item) for item in value] if isinstance(value, list) else value


def _put(container: Any, path: Sequence[str | int], value: Any) -> None:
    first, *rest = path
    if isinstance(first, int):  # A list of one may stand without its brackets.
        _put(container[first] if isinstance(container, list) else container, rest, value)
        return
    key = next((each for each in container if each.strip().lower() == first.lower()), first)
    if not rest:
        container[key] = value
        return
    if container.get(key) is None:
        container[key] = {}
    _put(container[key], rest, value)
