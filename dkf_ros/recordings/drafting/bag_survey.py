"""The candidates in a bag, with their values in the fixed frames that its tf leads to."""

import re
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

from dkf_ros.inputs import standard
from dkf_ros.inputs.decode import Decoder
from dkf_ros.inputs.geometry import UNMEASURED_VARIANCE
from dkf_ros.inputs.items import Refusal
from dkf_ros.inputs.times import OTHER_CLOCK
from dkf_ros.inputs.vectors import UNKNOWN_HEIGHT_VARIANCE
from dkf_ros.models.sensors import Pose
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.frames import TF_TYPES
from dkf_ros.recordings.bags.readings import bag_readings, clock_of
from dkf_ros.recordings.drafting.bag_shapes import Shape
from dkf_ros.recordings.drafting.bag_streams import MOST_IDS, WORLD_FRAMES, BagStreams, Stream
from dkf_ros.recordings.drafting.candidate import Candidate, is_moving
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE, POSE_MESSAGES
from dkf_ros.scenario.wording import short_type

_TAG_FRAMES = re.compile(r"tag|marker|aruco|fiducial|target|object|person")
_MOST_TARGETS = 6  # On one topic
_WRONG_CLOCK = 2.0  # Seconds


class BagSurvey:
    """Reads the bag for its streams, and then again for the candidates' values.

    Attributes:
        candidates: Those that have any values.
        datum: The first fix, if there is one.
    """

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._seen = BagStreams(bag)
        self.datum = self._seen.datum
        topics = sorted(self._seen.streams)
        found = [each for topic in topics for each in self._candidates_on(topic)]
        if any(each.moves_in_own_frame and not each.is_last_resort for each, _ in found):
            found = [pair for pair in found if not pair[0].is_last_resort]
        self._mend_clocks(found)
        _pair_with_poses([candidate for candidate, _ in found])
        self._measure([candidate for candidate, _ in found])
        self.candidates = [candidate for candidate, _ in found if len(candidate.times)]

    def _candidates_on(self, topic: str) -> Iterator[tuple[Candidate, Stream]]:
        shape, streams = self._seen.shapes[topic], self._seen.streams[topic]
        message, is_tf = self._bag.topics[topic], self._bag.topics[topic] in TF_TYPES
        ranked = sorted(streams, key=lambda key: (-streams[key].count, key))
        # An id that is new in every message counts the detections, and names nothing.
        is_counter = len(streams) > MOST_IDS and not is_tf
        telling = [i for i in range(len(shape.ids)) if is_tf or len({k[i] for k in streams}) > 1]
        most = MOST_IDS if shape.kind == "range" or is_tf else _MOST_TARGETS
        for key in ranked[: 1 if is_counter else most]:
            stream = streams[key]
            where = {} if is_counter else {shape.ids[i]: key[i] for i in telling}
            keys: dict[str, Any] = {"topic": topic, "message": short_type(message)}
            keys |= {"each": shape.each} if shape.each != standard.ARRAYS.get(message, "") else {}
            keys |= {"fields": shape.fields} if shape.fields else {}
            keys |= {"where": {path: _plain(text) for path, text in where.items()}} if where else {}
            keys |= {"stamp": "arrival"} if stream.zero_stamps == stream.count else {}
            name = " ".join([topic, *(f"{path} {text}" for path, text in where.items())])
            candidate = Candidate(name, shape.kind, keys)
            self._describe(candidate, stream, shape)
            if is_tf:
                candidate.is_seen = bool(_TAG_FRAMES.search(key[0].lower()))
                candidate.is_last_resort = not candidate.is_seen
            candidate.is_fix = shape.kind == "position" and not stream.frames
            if not (candidate.is_fix and self.datum is None):
                yield candidate, stream
            if message == ODOMETRY_MESSAGE:
                # Its twist is tried in both frames, since drivers differ.
                for own in (dict(keys), keys | {"twist_frame": "world"}):
                    twist = Candidate(name, "velocity", own, root=candidate.root)
                    twist.has_covariance_field = True
                    yield twist, stream

    def _describe(self, candidate: Candidate, stream: Stream, shape: Shape) -> None:
        frame = stream.frames.most_common(1)[0][0] if stream.frames else ""
        candidate.root = self._seen.root(frame)
        candidate.has_covariance_field = stream.has_covariance_field
        is_fixed = not frame or frame in WORLD_FRAMES or "odom" in frame
        candidate.is_seen = bool(shape.each) or shape.kind == "range_bearing" or not is_fixed
        positions = np.reshape(stream.positions, (-1, 3))
        if shape.kind == "position":
            candidate.moves_in_own_frame = is_moving(positions) if len(positions) > 2 else None
            if len(positions) and not is_fixed and frame != candidate.root:
                candidate.sight = float(np.median(np.linalg.norm(np.nan_to_num(positions), axis=1)))
        elif len(positions) and not is_moving(positions) and np.isfinite(positions[0, :2]).all():
            candidate.keys["position"] = np.nan_to_num(positions[0]).round(4).tolist()
        elif shape.kind == "range_bearing" and not frame:
            candidate.keys["position"] = [0, 0, 0]
        if shape.kind == "range" and frame not in self._seen.parents:
            candidate.root = ""

    def _mend_clocks(self, found: list[tuple[Candidate, Stream]]) -> None:
        """Stamps that are far from the others', as the log times show, are not used."""
        lags = [median(stream.lags) if stream.lags else None for _, stream in found]
        known = [lag for lag in lags if lag is not None]
        if self._seen.tf_lags:
            known.append(median(self._seen.tf_lags))
        elif None in lags:  # A topic with no stamps is on the recorder's clock.
            known.append(0.0)
        usual = min(known, key=abs, default=0)
        is_one_clock = abs(usual) < OTHER_CLOCK / SECOND
        for (candidate, _), lag in zip(found, lags, strict=True):
            # Beside a simulator the lag drifts, and says little.
            if lag is not None and is_one_clock and abs(lag - usual) > _WRONG_CLOCK:
                candidate.keys["stamp"] = "arrival"
                side = "behind" if lag > usual else "ahead of"
                candidate.doubts.append(
                    f"its stamps are {abs(lag - usual):.3g} s {side} the others', so the log time "
                    f"is used. If its clock is only shifted, use time_offset: {lag - usual:.2f}"
                )

    def _measure(self, candidates: list[Candidate]) -> None:
        """Read them all as a replay would, each into its own root frame."""
        sensors = [
            {"nodes": [index], "type": each.kind, "R": UNMEASURED_VARIANCE}
            | each.keys
            | ({"position": [0, 0, 0]} if _has_no_place(each) else {})
            for index, each in enumerate(candidates)
        ]
        # A last sensor makes any set of them a valid scenario.
        scenario = load_scenario(
            {
                "period": 1,
                "frame": "survey",
                "transforms": {each.root: {} for each in candidates if each.root},
                "datum": self.datum,
                "model": {"type": "constant_velocity", "dimensions": 3, "acceleration_noise": 1},
                "prior": {"covariance": 1},
                "graph": {"type": "chain", "nodes": len(sensors) + 1},
                "sensors": [*sensors, {"nodes": [len(sensors)], "type": "position", "R": 1}],
            }
        )
        decoder = Decoder(scenario, scenario.sensors[:-1], lambda _: None)
        clock = clock_of(self._bag, scenario, decoder.sensors, "")
        for item in bag_readings(self._bag, clock, scenario, decoder, "", warn=lambda _: None):
            if isinstance(item, Refusal):
                continue
            candidate, values, observer = candidates[item.sensor], item.values.copy(), item.pose
            variances = (
                np.ones(len(values)) if item.covariance is None else item.covariance.diagonal()
            )
            values[variances >= UNKNOWN_HEIGHT_VARIANCE] = np.nan
            candidate.covariances += (
                item.covariance is not None and 0 < variances[:2].min() < UNMEASURED_VARIANCE
            )
            if "position" in candidate.keys:
                observer = Pose(np.array([*candidate.keys["position"], 0.0][:3]), 0)
            candidate.add(item.stamp / SECOND, values, observer)


def _pair_with_poses(candidates: list[Candidate]) -> None:
    """Where several robots each have a range and a pose, they are ranging one target."""

    def robot(candidate: Candidate) -> str:
        return str(candidate.keys["topic"]).strip("/").partition("/")[0]

    kinds = [short_type(name) for name in POSE_MESSAGES]
    poses = [each for each in candidates if each.kind == "position" and not each.is_seen]
    poses = [each for each in poses if each.keys["message"] in kinds and not each.is_truth]
    # A pose in the map comes last, so that it replaces the odometry's.
    by_robot = {robot(each): each for each in sorted(poses, key=lambda e: e.root in WORLD_FRAMES)}
    ranges = [each for each in candidates if _has_no_place(each) and robot(each) in by_robot]
    if len(robots := {robot(each) for each in ranges}) < 2:
        return
    for candidate in ranges:
        pose = by_robot[robot(candidate)]
        candidate.root = pose.root
        candidate.keys |= {"pose_topic": pose.keys["topic"], "pose_message": pose.keys["message"]}
        if "amcl" in pose.source:  # It is silent while its robot stands still.
            candidate.keys["hold_pose"] = True
    for pose in poses:
        pose.is_observer = robot(pose) in robots


def _has_no_place(candidate: Candidate) -> bool:
    return candidate.kind == "range" and not (
        candidate.root or {"position", "pose_topic"} & {*candidate.keys}
    )


def _plain(text: str) -> str | int:
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,17}", text) else text
