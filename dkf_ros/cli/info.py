"""`dkf info`: what a recording holds."""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from dkf_ros.cli.options import Outcome, add_recording
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.describing.describe import describe
from dkf_ros.recordings.describing.names import meaning_of
from dkf_ros.recordings.describing.streams import Field, Rows, Stream
from dkf_ros.scenario.wording import counted, printable, short_type, some

_LISTED_VALUES, _LISTED_IDS, _LISTED_FOR_AN_ID = 6, 20, 4

Result = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    described = describe(arguments.recording)
    spans = [each.span for each in described.streams if each.span]
    start, end = (
        (min(each[0] for each in spans), max(each[1] for each in spans)) if spans else (None, None)
    )
    result = {
        "recording": str(described.path),
        "start": start,
        "duration": None if start is None or end is None else end - start,
        "streams": {each.name: _stream(each) for each in described.streams},
        "tf": [link._asdict() for link in described.links],
    }
    return Outcome(result, "\n".join(map(printable, _lines(result))))


def _stream(stream: Stream) -> Result:
    fields, ids = {}, {}
    for table in stream.tables:
        for field in table.fields.values():
            path = _full_path(table, field)
            fields[path] = _values(field, np.ones(len(field.values), dtype=bool))
            if field.is_id:
                ids[path] = _ids(field, table)
    return {
        "type": short_type(stream.type) or None,
        "count": stream.count,
        "examined": stream.examined,
        "rate": stream.rate,
        "time": stream.time or None,
        "frames": stream.frames,
        "fields": fields,
        "ids": ids,
        "problem": stream.problem or None,
        "notes": stream.doubts,
    }


def _full_path(table: Rows, field: Field) -> str:
    return f"{table.each}[].{field.path}" if table.each and field.path != table.each else field.path


def _values(field: Field, rows: Array) -> Result:
    values = field.values[rows]
    if field.is_text:
        counts = Counter(filter(None, values))
        return {"distinct": len(counts), "values": [*dict(counts.most_common(_LISTED_VALUES))]}
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (None, None)
    return {"min": low, "max": high, "missing": len(values) - len(known)}


def _ids(field: Field, table: Rows) -> Result:
    """Each one's count, and the ranges of the fields that could be measurements."""
    measured = [
        each for each in table.fields.values() if not each.is_text and meaning_of(each.words)
    ]
    return {
        label: {
            "count": count,
            "fields": {each.path: _values(each, field.labels == label) for each in measured},
        }
        for label, count in Counter(filter(None, field.labels)).most_common()
    }


def _lines(result: Result) -> Iterator[str]:
    span = (
        ""
        if result["start"] is None
        else f": {result['duration']:.1f} s from {result['start']:.3f}"
    )
    yield f"{result['recording']}{span}"
    for name, stream in result["streams"].items():
        yield ""
        yield from _stream_lines(name, stream)
    for topic in dict.fromkeys(link["topic"].removesuffix("_static") for link in result["tf"]):
        links = [each for each in result["tf"] if each["topic"].removesuffix("_static") == topic]
        yield from ("", f"The tree of {topic}")
        parents = dict.fromkeys(link["parent"] for link in links)
        roots = [each for each in parents if all(each != link["child"] for link in links)]
        for root in (*roots, *parents):  # The others are left only if they form a loop.
            if any(link["parent"] == root for link in links):
                yield f"  {root}"
                yield from _tree_lines(root, links)


def _stream_lines(name: str, stream: Result) -> Iterator[str]:
    facts = [stream["type"], counted(stream["count"], "message" if stream["type"] else "row")]
    facts += [stream["rate"] and f"{stream['rate']:.3g} Hz"]
    facts += [stream["time"] and f"times from {stream['time']}"]
    facts += [stream["frames"] and f"in {some(stream['frames'], _LISTED_VALUES)}"]
    yield f"{name}  {', '.join(filter(None, facts))}"
    yield from (f"  Note: {text}" for text in (stream["problem"], *stream["notes"]) if text)
    if 0 < stream["examined"] < stream["count"]:
        yield f"  The values are those of {stream['examined']} of them."
    width = max(map(len, stream["fields"]), default=0)
    for path, values in stream["fields"].items():
        yield f"  {path:{width}}  {_range_text(values)}"
        ids = list(stream["ids"].get(path, {}).items())
        for label, seen in ids[:_LISTED_IDS] if len(ids) > 1 else ():
            known = [pair for pair in seen["fields"].items() if pair[1]["min"] is not None]
            ranges = [
                f"{key} {_range_text(each, '.4g')}" for key, each in known[:_LISTED_FOR_AN_ID]
            ]
            yield f"    {label}: {', '.join([counted(seen['count'], 'time'), *ranges])}"
        if len(ids) > _LISTED_IDS:
            yield f"    and {len(ids) - _LISTED_IDS} more, which --json lists"


def _range_text(values: Result, form: str = ".10g") -> str:
    if "values" in values:
        more = values["distinct"] - len(values["values"])
        listed = ", ".join(each[:40] for each in values["values"]) or "empty"
        return f"{listed} and {more} more" if more else listed
    if values["min"] is None:
        return "empty"
    low, high = (f"{values[end]:{form}}" for end in ("min", "max"))
    missing = f" ({values['missing']} missing)" if values["missing"] else ""
    return (low if low == high else f"{low} to {high}") + missing


def _tree_lines(root: str, links: list[Result]) -> Iterator[str]:
    """Takes the links that it shows out of the list."""
    waiting: list[tuple[int, str, str]] = [(1, root, "")]
    while waiting:
        depth, frame, kind = waiting.pop()
        if kind:
            yield f"{'  ' * depth}{frame}  ({kind})"
        for link in [each for each in reversed(links) if each["parent"] == frame]:
            links.remove(link)
            is_static = link["topic"].endswith("_static")
            waiting.append((depth + 1, link["child"], "static" if is_static else "moving"))
