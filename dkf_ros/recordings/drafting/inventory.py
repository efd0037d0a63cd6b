"""Everything that could be a sensor in a recording, with its place and its clock settled."""

import re
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.times import OTHER_CLOCK
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.describing.names import OBSERVERS, words_of
from dkf_ros.recordings.describing.streams import Description
from dkf_ros.recordings.drafting.candidate import BLANK_PLACE, Candidate
from dkf_ros.recordings.drafting.choice import pattern_of
from dkf_ros.recordings.drafting.measure import measure
from dkf_ros.recordings.drafting.proposals import COMMANDS, WORLD_FRAMES, could_be_sensor, propose
from dkf_ros.recordings.drafting.shapes import shapes_in
from dkf_ros.scenario.feed import PLACE_FIELDS
from dkf_ros.scenario.messages import POSE_MESSAGES
from dkf_ros.scenario.wording import short_type, some

_NOTHING = pattern_of(())
WHERE_IT_STANDS = "where does it stand, and with what heading?"
_WRONG_CLOCK, _OTHER_DAY = 2.0, 86_400.0  # Seconds


class Inventory:
    """Attributes:
    candidates: Those that have any values, or a reason why they have none.
    observers: Those that are the poses of robots which carry other candidates.
    passed_over: The streams that give no candidate and may yet be sensors, each with the reason.
    commands: The topics that are named as what a robot is told.
    frames: Those of tf that move, and are passed over.
    datum: The first fix, if there is one.
    """

    def __init__(
        self,
        described: Description,
        wanted: re.Pattern[str] = _NOTHING,
        datum: dict[str, float] | None = None,
    ) -> None:
        """What is `wanted` is looked at even if it is a command, or a robot's frame."""
        self.described, self.passed_over = described, dict[str, str]()
        self.commands: list[str] = []
        self.frames: list[str] = []
        found = list(self._proposed(wanted))
        tracks = (track for each in found for track in each.tracks)
        if any(track.moves_in_own_frame and not track.is_frame for track in tracks):
            found = [each for each in found if not each.is_tf or self._keep_tags(each, wanted)]
        self.datum = datum or _first_fix(found)
        self._mend_clocks(found)
        self.observers = _pair_with_poses(found)
        self._place_anchors(found)
        for candidate in found:
            _leave_blanks(candidate)
        measure(described, found, self.datum)
        self.candidates = [each for each in found if len(each.times) or each.unusable]

    def _proposed(self, wanted: re.Pattern[str]) -> Iterator[Candidate]:
        for stream in filter(could_be_sensor, self.described.streams):
            own = list(propose(self.described, stream))
            is_command = stream.type and COMMANDS.search(stream.name.lower())
            if stream.problem and (stream.count or not stream.type):
                self.passed_over[stream.name] = f"cannot be read: {stream.problem}"
            elif own and is_command and not wanted.search(stream.name):
                self.commands.append(stream.name)
            else:
                yield from own

    def _keep_tags(self, tf: Candidate, wanted: re.Pattern[str]) -> bool:
        """Whether any are left. A robot's many frames count only where nothing else moves."""
        for name, part in list(tf.parts.items()):
            if part.is_frame and not wanted.search(part.source):
                del tf.parts[name]
                if part.moves_in_own_frame:
                    self.frames.append(name)
        tf.keys["where"] = {tf.target_field: list(tf.parts)}
        return bool(tf.parts)

    @property
    def sources(self) -> list[str]:
        sources = (one.source for each in self.candidates for one in each.with_parts)
        return list(dict.fromkeys(sources))

    def truth(self, name: str | None) -> Candidate:
        """The position that has this name, or with none the likeliest. Raises InputError."""
        points = [each for each in self.candidates if each.is_point and not each.unusable]
        named = [each for each in points if not name or pattern_of([name]).search(each.source)]
        named = [each for each in named if each.is_truth] or named
        if len(named) != 1:
            which = f" as {name}" if name else ""
            choices = some((each.source for each in points), 20) or "nothing"
            raise InputError(
                f"{self.described.path}: has {'several' if named else 'no'} true positions{which}. "
                f"Name one with --truth-topic; positions are in {choices}"
            )
        return named[0]

    def _mend_clocks(self, candidates: list[Candidate]) -> None:
        """Stamps that are far from the others', as the log times show, are not used."""
        streams = {each.name: each for each in self.described.streams}
        used = {each.stream for each in candidates}
        lags = [streams[each.stream].lag for each in candidates]
        known = [
            each.lag for each in streams.values() if each.lag is not None and each.name in used
        ]
        if None in lags and not any(each.is_tf for each in candidates):
            known.append(0.0)  # A topic with no stamps is on the recorder's clock.
        usual = max(known, key=lambda lag: (_count_near(lag, known), -abs(lag)), default=0)
        for candidate, lag in zip(candidates, lags, strict=True):
            if lag is not None and not _count_near(usual, [lag]):
                candidate.add_keys({"stamp": "arrival"})
                for each in candidate.with_parts:
                    each.samples = each.samples._replace(times=each.times + lag - usual)
                side = "behind" if lag > usual else "ahead of"
                candidate.doubts.append(
                    f"its stamps are {abs(lag - usual):.3g} s {side} the others', so the log time "
                    f"is used. If its clock is only shifted, use time_offset: {lag - usual:.2f}"
                )

    def _place_anchors(self, candidates: list[Candidate]) -> None:
        """By a place that the recording gives elsewhere, under the anchor's name."""
        places = list(self._known_places(candidates))
        for candidate in filter(_has_no_place, candidates):
            words = _naming_words(candidate.source)
            found = [(source, place) for source, name, place in places if name and name <= words]
            if len(found) != 1:
                continue
            ((source, place),) = found
            if np.isfinite(place[:2]).all():
                candidate.add_keys({"position": np.nan_to_num(place).round(4).tolist()})
                candidate.doubts.append(f"its position is taken from {source}. Is that it?")

    def _known_places(self, candidates: list[Candidate]) -> Iterator[tuple[str, set[str], Any]]:
        """Where each comes from, the words that name it, and the place."""
        still = [
            (each.source, np.median(np.nan_to_num(each.samples.values), axis=0).tolist())
            for whole in candidates
            for each in whole.tracks
            if each.moves_in_own_frame is False and not each.sight
        ]
        for stream in (each for each in self.described.streams if not each.span and each.tables):
            table = stream.tables[0]
            ids = next((each.labels for each in table.fields.values() if each.is_id), ())
            for shape in [each for each in shapes_in(table, stream) if "x" in each.values][:1]:
                rows = zip(ids, *(each.numbers for each in shape.values.values()), strict=False)
                still += [(f"{stream.name} {name}", place) for name, *place in rows]
        names = [_naming_words(source) for source, _ in still]
        shared = set.intersection(*names) if names else set()
        for (source, place), name in zip(still, names, strict=True):
            yield source, name - shared, np.array([*place, 0][:3])


def _count_near(lag: float, lags: list[float]) -> int:
    """How many are on its clock. Beside a simulator the lags drift, and say little."""
    is_simulated = abs(lag) > OTHER_CLOCK / SECOND
    return sum(abs(each - lag) <= (_OTHER_DAY if is_simulated else _WRONG_CLOCK) for each in lags)


def _naming_words(source: str) -> set[str]:
    return {word.lstrip("0") or "0" for word in words_of(source)} - OBSERVERS


def _first_fix(candidates: list[Candidate]) -> dict[str, float] | None:
    for fixes in (each.samples.values for each in candidates if each.is_fix):
        values = fixes[(np.abs(fixes[:, 0]) <= 90) & (np.abs(fixes[:, 1]) <= 180)]
        if len(values):
            altitudes = values[np.isfinite(values[:, 2]), 2].tolist()
            place = (*values[0, :2].round(7).tolist(), round(median(altitudes or [0]), 1))
            return dict(zip(PLACE_FIELDS, place, strict=True))
    return None


def _pair_with_poses(candidates: list[Candidate]) -> list[Candidate]:
    """Where several robots each have a range and a pose, they are ranging one target."""
    kinds = [short_type(name) for name in POSE_MESSAGES]
    poses = [each for each in candidates if each.is_point and not (each.is_seen or each.is_truth)]
    poses = [each for each in poses if each.keys.get("message") in kinds and each.robot]
    # A pose in the map comes last, so that it replaces the odometry's.
    by_robot = {each.robot: each for each in sorted(poses, key=lambda e: e.root in WORLD_FRAMES)}
    carried = [each for each in candidates if _has_no_place(each) and each.robot in by_robot]
    if len(robots := {each.robot for each in carried}) < 2:
        return []
    for candidate in carried:
        pose = by_robot[candidate.robot]
        keys: dict[str, Any] = {
            "pose_topic": pose.keys["topic"],
            "pose_message": pose.keys["message"],
        }
        if "amcl" in pose.source:  # It is silent while its robot stands still.
            keys["hold_pose"] = True
        candidate.add_keys(keys)
        for each in candidate.with_parts:
            each.root = pose.root
    return [each for each in poses if each.robot in robots]


def _has_no_place(candidate: Candidate) -> bool:
    if candidate.is_odometry or candidate.is_vector or candidate.root:
        return False
    is_given = np.isfinite(candidate.samples.observers).any()
    return not is_given and {"position", "pose_topic"}.isdisjoint(candidate.keys)


def _leave_blanks(candidate: Candidate) -> None:
    keys: dict[str, Any] = {}
    if _has_no_place(candidate) and candidate.is_point:
        keys["position"] = [0, 0, 0]
        candidate.doubts.append(WHERE_IT_STANDS)
    elif _has_no_place(candidate):
        keys["position"] = BLANK_PLACE
        candidate.blanks.append("where does this anchor stand?")
        if candidate.reads("range") and len(candidate.keys.get("where", ())) > 1:
            candidate.doubts.append(
                "its ranges are between pairs. Give one end to --target, and the others are its "
                "anchors. If they all move, they are robots, which need odometry"
            )
    defaults = (candidate.type.defaults if candidate.type else None) or {}
    if needed := [name for name, value in defaults.items() if value is None]:
        keys["parameters"] = {name: name.upper() for name in needed}
        candidate.blanks.append(f"what is its {' and its '.join(needed)}?")
    candidate.add_keys(keys)
    for part in candidate.parts.values():
        part.blanks = candidate.blanks
