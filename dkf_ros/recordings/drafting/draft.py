"""The text of a first scenario."""

import re
import textwrap
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag, is_bag
from dkf_ros.recordings.bags.topics import topics_text
from dkf_ros.recordings.drafting.bag_survey import BagSurvey
from dkf_ros.recordings.drafting.candidate import Candidate, extent_of
from dkf_ros.recordings.drafting.choice import Choice, choose
from dkf_ros.recordings.drafting.csv_survey import CsvSurvey
from dkf_ros.recordings.files import existing
from dkf_ros.scenario.document import write_flow
from dkf_ros.scenario.load import parse_scenario
from dkf_ros.scenario.wording import some

_PERIODS = (0.05, 0.1, 0.2, 0.5, 1.0)
_LEAST_DEVIATION = 0.05
_BEARING_VARIANCE = 0.001
_CLIMB, _FIX_CLIMB = 0.5, 30  # Metres. A satellite fix's height wanders even on the ground.
_WIDTH = 98
_MOST_LISTED = 12


class Draft(NamedTuple):
    text: str
    sensors: list[str]  # Their topics or files
    left_out: dict[str, str]  # Each with the reason
    truth: dict[str, Any]  # The `topic` or `file` of what looks like the truth, if anything does
    problem: str  # Why it does not run as it is; empty if it does


def draft_scenario(recording: str | PathLike[str]) -> Draft:
    """Raises InputError if the recording has nothing that looks like a sensor."""
    path = existing(recording)
    survey: BagSurvey | CsvSurvey
    if is_bag(path):
        with Bag(path) as bag:
            if stored := _stored_scenario(bag):
                return _checked(Draft(stored, [], {}, {}, ""))
            survey = BagSurvey(bag)
            has = f"It has {topics_text(bag, 30)}"
    else:
        survey, has = CsvSurvey(path), "A header names columns such as x and y, or range"
    choice = choose(survey.candidates)
    if choice.left_out and not choice.sensors:
        reasons = (f"{each.source} {reason}" for each, reason in choice.left_out.items())
        raise InputError(
            f"{path}: nothing in it places a target: {some(reasons, 5)}. "
            "docs/topics.md says how to describe a sensor by hand"
        )
    if not choice.sensors:
        raise InputError(
            f"{path}: nothing in it looks like a target's position or range. {has}. "
            "docs/topics.md says how to describe any other sensor by hand"
        )
    text = "\n".join(_lines(path, choice, survey.datum)) + "\n"
    sensors = list(dict.fromkeys(each.source for each in choice.sensors))
    left_out = {each.source: reason for each, reason in choice.left_out.items()}
    truth = choice.truth.keys if choice.truth else {}
    is_plain = not {"where", "fields", "each"}.intersection(truth)
    return _checked(Draft(text, sensors, left_out, truth if is_plain else {}, ""))


def _checked(draft: Draft) -> Draft:
    try:
        parse_scenario(draft.text, "it")
    except InputError as error:
        has_blank = "position: [X, Y]" in draft.text
        problem = "the recording does not say where the anchors stand" if has_blank else error
        return draft._replace(problem=str(problem).removeprefix("it: "))
    return draft


def _stored_scenario(bag: Bag) -> str:
    for topic, kind in bag.topics.items():
        if topic.endswith(f"/{layout.SCENARIO.name}") and kind == layout.SCENARIO.message:
            for entry in bag.messages([topic]):
                text = "# The scenario that this bag was recorded with.\n" + entry.message.data
                if not _checked(Draft(text, [], {}, {}, "")).problem:
                    return text
    return ""


def _comment(text: str, indent: str = "") -> list[str]:
    """A recording's own words stay within the comment, whatever they hold."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    start = f"{indent}# "
    return textwrap.wrap(
        plain, _WIDTH, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _lines(path: Path, choice: Choice, datum: dict[str, float] | None) -> Iterator[str]:
    sensors = choice.sensors
    interval = min(each.interval for each in sensors)
    period = min(_PERIODS, key=lambda each: abs(np.log(each / interval)))
    nodes = _node_names(sensors)
    names = list(dict.fromkeys(nodes.values()))
    dimensions = _dimensions(choice)
    yield from _comment(f"Written by dkf init for {path.name}.")
    yield f"period: {period}  # The fastest sensor runs at {1 / interval:.3g} Hz"
    yield from _frame_lines(choice)
    if datum and any(each and each.is_fix for each in (*sensors, choice.truth)):
        yield f"datum: {write_flow(datum)}  # The first fix"
    model = {"dimensions": dimensions, "acceleration_noise": 0.5, "velocity_decay": 5}
    yield f"model: {write_flow({'type': 'constant_velocity'} | model)}"
    if len(names) > 2:
        yield "# Decide: which nodes can hear each other?"
    yield f"graph: {write_flow({'type': 'ring' if len(names) > 2 else 'chain', 'nodes': names})}"
    yield "filter: {type: flooding, rounds: 2}"
    yield "gate: 0.999"
    yield "sensors:  # Each R is a first guess, which dkf tune improves."
    for sensor in sensors:
        yield from _sensor_lines(sensor, nodes[sensor], choice, dimensions)
    if choice.truth:
        yield from _comment(f"{choice.truth.source} looks like the truth, so it is no sensor.")
    if choice.left_out:
        yield "# Decide: these seem not to be of the same target. If one is, add it as a sensor."
        for other, reason in list(choice.left_out.items())[:_MOST_LISTED]:
            yield from _comment(f"- {other.source} {reason}.")
        chosen = [each.keys.get("topic") for each in sensors if each.kind != "range"]
        if any(each.keys.get("topic", "") in chosen and each.moves for each in choice.left_out):
            yield "# To follow every id on a topic at once, see docs/targets.md."
        if len(choice.left_out) > _MOST_LISTED:
            yield f"# - And {len(choice.left_out) - _MOST_LISTED} more."


def _frame_lines(choice: Choice) -> Iterator[str]:
    framed = (each for each in (*choice.sensors, choice.truth) if each and each.root)
    frame, *others = list(dict.fromkeys(each.root for each in framed)) or ["map"]
    if not re.search("map|world|odom|earth|utm|enu|global", frame.lower()):
        yield from _comment(
            f"Decide: does {frame} stand still? No tf leads from it to a fixed frame. If it rides "
            "on a robot, so does the track, unless the sensor gets a pose_topic and a robot_frame."
        )
    yield f"frame: {write_flow(frame)}"
    if others:
        yield "# Decide: are these the same as that frame? No tf says so, but the tracks agree."
        yield f"transforms: {write_flow({name: {'yaw': 0} for name in others})}"


def _dimensions(choice: Choice) -> int:
    """Three if every position has a height, they agree, and the target climbs."""
    tracks = [each for each in choice.sensors if each.kind in ("position", "range_bearing")]
    if not tracks or any(np.isnan(each.vectors[:, 2]).all() for each in tracks):
        return 2
    if any("optical" in each.root for each in tracks):
        return 3
    lead = choice.truth or tracks[0]
    return 3 if all(_climbs(each) and _shares_heights(each, lead) for each in tracks) else 2


def _shares_heights(track: Candidate, lead: Candidate) -> bool:
    """Heights from radio anchors near one plane may be far off where x and y are good."""
    misses = np.abs(lead.at(track.times) - track.vectors)[:, 2]
    misses = misses[np.isfinite(misses)]
    return not len(misses) or np.percentile(misses, 80) < 0.25 * extent_of(lead.vectors[:, 2:])


def _climbs(track: Candidate) -> bool:
    least = _FIX_CLIMB if track.is_fix else _CLIMB
    return extent_of(track.vectors[:, 2:]) > max(least, 0.25 * track.extent)


def _node_names(sensors: list[Candidate]) -> dict[Candidate, str | int]:
    """From the words that tell the sources apart. A topic's position and velocity share a node."""
    words = {
        each.source: re.findall(r"[A-Za-z0-9]+", re.sub(r"\.(csv|tsv|txt)\b", "", each.source))
        for each in sensors
    }
    shared = set.intersection(*map(set, words.values())) if len(words) > 1 else set()
    shared |= {"child", "frame", "id"}
    names: dict[str, str] = {}
    for source, parts in words.items():
        own = [index for index, part in enumerate(parts) if part not in shared][-3:]
        if own and own[0] and parts[own[0]][0].isdigit():  # A name starts with a letter.
            own.insert(0, own[0] - 1)
        name = "_".join(parts[index] for index in own)[:40] or "node"
        name = f"node_{name}" if name[0].isdigit() or name == "target" else name
        names[source] = f"{name}_{len(names)}" if name in names.values() else name
    return {
        each: int(each.node) if each.node.isdigit() else each.node or names[each.source]
        for each in sensors
    }


def _sensor_lines(sensor: Candidate, node: str | int, choice: Choice, size: int) -> Iterator[str]:
    keys, doubts = {"nodes": [node], "type": sensor.kind} | sensor.keys, list(sensor.doubts)
    has_height = any(keys.get("position", [])[2:])
    if sensor.kind == "range" and not np.isfinite(sensor.observers[:, :2]).any():
        keys["position"] = ["X", "Y"]
        doubts.append("where does this anchor stand?")
    elif size == 2 and sensor.kind == "range" and has_height and sensor is choice.sensors[0]:
        doubts.append("the third number is the height above the target; is it?")
    if sensor.is_crowded:
        doubts.append("it has several readings at a time. Choose one with where, or add targets")
    if sensor.covariances < len(sensor.times):
        deviation = max(sensor.noise, choice.errors.get(sensor, 0), _LEAST_DEVIATION)
        variance = _rounded(_LEAST_DEVIATION**2 if sensor.is_crowded else deviation**2)
        keys["R"] = [variance, _BEARING_VARIANCE] if sensor.kind == "range_bearing" else variance
        if sensor.has_covariance_field and not sensor.covariances:
            keys["message_covariance"] = False
    for doubt in doubts:
        yield from _comment(f"Decide: {doubt}", "  ")
    if len(line := f"  - {write_flow(keys)}") <= _WIDTH:
        yield line
    else:
        for index, (key, value) in enumerate(keys.items()):
            yield f"  {' ' if index else '-'} {key}: {write_flow(value)}"
