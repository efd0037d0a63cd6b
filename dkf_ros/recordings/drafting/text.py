"""The text of a first scenario."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

from dkf_ros.recordings.describing.names import is_truth_name
from dkf_ros.recordings.drafting import settings
from dkf_ros.recordings.drafting.candidate import BLANK_PLACE, Candidate
from dkf_ros.recordings.drafting.choice import Choice
from dkf_ros.recordings.drafting.inventory import Inventory
from dkf_ros.recordings.drafting.proposals import WORLD_FRAMES
from dkf_ros.scenario.document import write_flow
from dkf_ros.scenario.wording import printable, some

_WIDTH = 98
_MOST_FRAMES = 20
_LONGEST_NAME, _MOST_WORDS = 40, 3
_FIELD_WORDS = ("child", "frame", "id", "header")  # They say nothing of a node.
_FIXED_FRAMES = re.compile("map|world|odom|earth|utm|enu|global")


class ScenarioText:
    """Attributes:
    text: The file.
    questions: What it asks the user to decide.
    """

    def __init__(self, inventory: Inventory, choice: Choice) -> None:
        self._inventory, self._choice = inventory, choice
        self.questions: list[str] = []
        self._asked: set[str] = set()
        self._nodes = _node_names(choice.sensors)
        self._model = settings.model(choice)
        self.text = "\n".join([*self._top(), *self._sensors(), *self._left_out()]) + "\n"

    def _decide(self, question: str, about: str = "") -> list[str]:
        if question in self._asked:
            return []
        self._asked.add(question)
        self.questions.append(f"{about}: {question}" if about else question)
        return _comment(f"Decide: {question}", "  " if about else "")

    def _top(self) -> Iterator[str]:
        choice, described = self._choice, self._inventory.described
        yield from _comment(f"Written by dkf init for {described.path.name}.")
        used = {each.stream for each in choice.sensors}
        streams = [each for each in described.streams if each.name in used]
        for doubt in (*choice.doubts, *(doubt for each in streams for doubt in each.doubts)):
            yield from self._decide(doubt)
        rate = 1 / settings.shortest_interval(choice)
        yield f"period: {settings.period(choice)}  # The fastest sensor runs at {rate:.3g} Hz"
        yield from self._frames()
        named = filter(None, (*choice.sensors, *choice.left_out, choice.truth))
        if self._inventory.datum and any(each.is_fix for each in named):
            yield f"datum: {write_flow(self._inventory.datum)}  # The first fix"
        if choice.targets != "robots":
            yield f"model: {write_flow(self._model)}"
            if choice.targets:
                yield f"targets: {write_flow(settings.targets(choice))}"
        else:
            yield from self._landmarks()
        names = list(dict.fromkeys(self._nodes.values()))
        if len(names) > 2:
            yield "# Decide: which nodes can hear each other?"
        graph = {"type": "ring" if len(names) > 2 else "chain", "nodes": names}
        yield f"graph: {write_flow(graph)}"
        yield "filter: {type: flooding, rounds: 2}"
        yield "gate: 0.999"

    def _landmarks(self) -> Iterator[str]:
        yield "# With no robots.NAME.start and no known landmark, the frame is the first robot's."
        if self._choice.landmarks:
            yield from self._decide(
                "do these stand still? Give the [x, y] of any that you know. One that moves is a "
                "robot, or a target"
            )
            yield "landmarks:"
            yield from (f"  {write_flow(name)}: unknown" for name in self._choice.landmarks)

    def _frames(self) -> Iterator[str]:
        choice = self._choice
        framed = (each for each in (*choice.sensors, choice.truth) if each and each.root)
        frame, *others = list(dict.fromkeys(each.root for each in framed)) or ["map"]
        if not (_FIXED_FRAMES.search(frame.lower()) or is_truth_name(frame)):
            yield from self._decide(
                f"does {frame} stand still? No tf leads from it to a fixed frame. If it rides on a "
                "robot, so does the track, unless the sensor gets a pose_topic and a robot_frame."
            )
        robots = dict.fromkeys(e.robot for e in choice.sensors if e.root == frame and e.robot)
        if len(robots) > 1 and frame not in WORLD_FRAMES and not is_truth_name(frame):
            yield from self._decide(
                f"do {some(robots, 4)} share one frame {frame}? If each has its own, "
                "give each sensor a `frame`, and say in `transforms` where that is"
            )
        yield f"frame: {write_flow(frame)}"
        if others:
            question = f"do {', '.join(others)} and {frame} coincide? No tf says so"
            yield from self._decide(question)
            yield f"transforms: {write_flow({name: {'yaw': 0} for name in others})}"

    def _sensors(self) -> Iterator[str]:
        choice = self._choice
        yield "sensors:  # Each R is a first guess, which dkf tune improves."
        for sensor in choice.sensors:
            for doubt in (*sensor.blanks, *sensor.doubts, *self._doubts_of(sensor)):
                yield from self._decide(doubt, sensor.source)
            named = {"nodes": [self._nodes[sensor]]}
            yield from (f"  {line}" for line in _entry(named | self._keys(sensor)))

    def _doubts_of(self, sensor: Candidate) -> Iterator[str]:
        if sensor.keys.get("position") == BLANK_PLACE:
            yield "fill in X and Y. With `position: unknown`, dkf tune finds a range's anchor"
        elif self._model["dimensions"] == 2 and any(sensor.keys.get("position", [])[2:]):
            yield "the third number of a position is the height above the target; is it?"
        if sensor.reads("bearing") and "angles" not in sensor.keys:
            yield "are its bearings counter-clockwise from its heading? If not, set `angles`"
        if sensor.is_fix and sensor.covariances < 1 and not sensor.accuracy:
            yield "its receiver does not say how good it is. Does R suit it?"
        if sensor.is_crowded and not self._choice.targets:
            yield "it has several readings at a time. Choose one with where, or add targets"

    def _keys(self, sensor: Candidate) -> dict[str, Any]:
        keys: dict[str, Any] = {"type": sensor.kind} | sensor.keys
        keys |= settings.noise_keys(sensor, self._choice)
        if keys.get("position") == BLANK_PLACE and self._model["dimensions"] == 3:
            keys["position"] = [*BLANK_PLACE, "Z"]
        if sensor.node and "topic" not in keys:  # The column `sensor` names the node.
            keys["where"] = {k: each for k, each in keys.get("where", {}).items() if k != "sensor"}
        return {key: each for key, each in keys.items() if each != {}}

    def _left_out(self) -> Iterator[str]:
        choice, passed = self._choice, self._inventory.passed_over
        if choice.truth:
            yield from _comment(
                f"{choice.truth.source} is taken for the truth, so it is no sensor."
            )
        if choice.left_out:
            yield "# Decide: these could be sensors too. To use one, remove the # before its entry."
        node = next(iter(self._nodes.values()))
        for number, (other, reason) in enumerate(choice.left_out.items(), 1):
            yield from _comment(f"{other.source} {reason}.")
            if not other.unusable:
                entry = {"nodes": [node], "name": f"other_{number}"} | self._keys(other)
                entry |= {"where": other.keys["where"]} if "where" in other.keys else {}
                yield f"#  - {write_flow(entry)}"
        for name, reason in passed.items():
            yield from _comment(f"{name} {reason}.")
        if commands := ", ".join(self._inventory.commands):
            yield from _comment(f"Passed over as commands, unless --use names them: {commands}.")
        if frames := some(dict.fromkeys(self._inventory.frames), _MOST_FRAMES):
            yield from _comment(f"Moving frames of tf, which --target can name: {frames}.")


def _comment(text: str, indent: str = "") -> list[str]:
    start = f"{indent}# "
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=start,
        subsequent_indent=start,
        break_on_hyphens=False,
    )


def _entry(keys: dict[str, Any]) -> list[str]:
    if len(line := f"- {write_flow(keys)}") <= _WIDTH:
        return [line]
    return [f"{' ' if i else '-'} {key}: {write_flow(keys[key])}" for i, key in enumerate(keys)]


def _node_names(sensors: list[Candidate]) -> dict[Candidate, str | int]:
    """From the words that tell the sources apart. A topic's position and velocity share a node."""
    words = {
        each.source: re.findall(r"[A-Za-z0-9]+", re.sub(r"\.(csv|tsv|txt)\b", "", each.source))
        for each in sensors
    }
    shared = set.intersection(*map(set, words.values())) if len(words) > 1 else set()
    names: dict[str, str] = {}
    for source, parts in words.items():
        name = _name_from([part for part in parts if part not in _FIELD_WORDS], shared)
        is_taken = name.lower() in map(str.lower, names.values())
        names[source] = f"{name}_{len(names)}" if is_taken else name
    return {
        each: int(each.node) if each.node.isdigit() else each.node or names[each.source]
        for each in sensors
    }


def _name_from(words: list[str], shared: set[str]) -> str:
    own = [index for index, word in enumerate(words) if word not in shared or word.isdigit()]
    own = own[-_MOST_WORDS:]
    if own and own[0] and words[own[0]][0].isdigit():  # A name starts with a letter.
        own.insert(0, own[0] - 1)
    name = "_".join(words[index] for index in own)[:_LONGEST_NAME] or "node"
    return f"node_{name}" if name[0].isdigit() or name == "target" else name
