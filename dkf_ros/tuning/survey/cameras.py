"""The stage of `dkf tune` that finds unknown frames, and tunes cameras of anonymous targets."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.recordings.reader import open_recording
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import some
from dkf_ros.tuning.output import with_changes
from dkf_ros.tuning.readings import sensor_items
from dkf_ros.tuning.stage import Held, Stage, significant, unknown_frames
from dkf_ros.tuning.survey.camera_numbers import ALONE, TOGETHER, CameraNumbers, offset_priors
from dkf_ros.tuning.survey.detections import read_detections
from dkf_ros.tuning.survey.pairing import CameraDetections, overlap
from dkf_ros.tuning.survey.registration import (
    Camera,
    Registration,
    first_turns,
    register,
)
from dkf_ros.tuning.survey.tracking import scans_of

_log = logging.getLogger(__name__)
_PLOTTED = 300  # Detections of each camera, in the result


class CameraSurvey:
    def __init__(self, scenario: Scenario, held: Held, progress: Callable[[], object]) -> None:
        self._scenario, self._held, self._progress = scenario, held, progress
        items = enumerate(sensor_items(scenario))
        self._item_of = {spec.index: item for item, specs in items for spec in specs}
        self._names = unknown_frames(scenario.document)

    def run(self, path: str | PathLike[str], *, calibrate: bool) -> Stage:
        """Unless `calibrate`, offsets and noises are left to a later stage."""
        stage = Stage()
        detections, frames = self._read(path)
        if self._names and 0 not in frames.values():
            frames = self._adopt_the_first_frame(stage, frames)
        specs = [self._scenario.sensors[index] for index in detections]
        cameras = [
            Camera(own, frames[index], self._item_of[index], spec.model.is_placed)
            for (index, own), spec in zip(detections.items(), specs, strict=True)
        ]
        overlaps = dict(self._overlaps(cameras))
        tied = first_turns(cameras, overlaps)
        if loose := [name for frame, name in enumerate(self._names, 1) if frame not in tied]:
            raise InputError(
                f"{path}: cannot find transforms {some(loose, 8)}: {ALONE}. Record {TOGETHER}"
            )
        stage.readings = sum(len(each.times) for each in detections.values())
        stage.seconds = max((float(each.times[-1]) for each in detections.values()), default=0)
        found = (
            register(cameras, overlaps, *offset_priors(self._scenario, self._held))
            if overlaps
            else None
        )
        if found:
            self._write_frames(stage, found, specs)
        if calibrate:
            numbers = CameraNumbers(self._scenario, self._held, cameras, found)
            stage = stage.then(numbers.from_agreement())
            calibrated = with_changes(self._scenario, stage.changes)
            with open_recording(path, calibrated) as recording:
                steps = scans_of(calibrated, recording)
            stage = stage.then(numbers.from_tracks(calibrated, steps, self._progress))
        return stage

    def _read(
        self, path: str | PathLike[str]
    ) -> tuple[dict[int, CameraDetections], dict[int, int]]:
        """The detections as they are in their own frames, and the number of each sensor's frame.

        A frame may be a message's, a row's or an ancestor's on tf. So it is told by shifting each
        unknown frame by its number, and seeing how far the detections move.
        """
        readings = []
        for step in (0, 1)[: 1 + bool(self._names)]:
            shifts: Any = {
                ("transforms", name): {"translation": [step * number, 0]}
                for number, name in enumerate(self._names, 1)
            }
            scenario = with_changes(self._scenario, shifts)
            with open_recording(path, scenario) as recording:
                readings.append(read_detections(scenario, recording))
            self._progress()
        frames = {}
        for index, own in readings[0].items():
            moved = np.unique(np.round(readings[-1][index].points - own.points)[:, 0])
            if len(moved) > 1:
                label = self._scenario.sensors[index].label
                raise InputError(
                    f"{path}: {label} has readings in several frames, of which one is unknown. "
                    "Give each frame a sensor of its own"
                )
            frames[index] = int(moved[0])
        if idle := [n for number, n in enumerate(self._names, 1) if number not in frames.values()]:
            raise InputError(
                f"{path}: cannot find transforms {some(idle, 8)}: no sensor has positions in such "
                "a frame. Check the messages' frame_id, or give the sensor a `frame`"
            )
        return readings[0], frames

    def _adopt_the_first_frame(self, stage: Stage, frames: Mapping[int, int]) -> dict[int, int]:
        name = self._names.pop(0)
        stage.changes["transforms", name] = {"translation": [0.0, 0.0], "yaw": 0.0}
        stage.survey["convention"] = f"{self._scenario.frame} is the frame {name}"
        if any(
            each.view or (each.scanning and each.scanning.detector.place)
            for each in self._scenario.sensors
        ):
            _log.warning(
                "every camera's frame was unknown, so %s is now the frame %s. Check that each "
                "field_of_view and viewpoint is given in it",
                self._scenario.frame,
                name,
            )
        return {index: frame - 1 for index, frame in frames.items()}

    def _overlaps(self, cameras: Sequence[Camera]) -> Iterator[tuple[tuple[int, int], Any]]:
        for (i, a), (j, b) in combinations(enumerate(cameras), 2):
            if found := overlap(a.detections, b.detections, may_turn=a.frame != b.frame):
                yield (i, j), found
            self._progress()

    def _write_frames(
        self,
        stage: Stage,
        found: Registration,
        specs: Sequence[SensorSpec],
    ) -> None:
        rows = []
        for name, frame, spread in zip(
            self._names, found.frames[1:], found.frame_deviations[1:], strict=True
        ):
            yaw, shift = float(np.angle(np.exp(1j * frame[0]))), np.round(frame[1:], 4) + 0.0
            value = {"translation": shift.tolist(), "yaw": round(yaw, 5) + 0.0}
            stage.changes["transforms", name] = value
            deviations = {"deviation": spread[1:].max(), "yaw_deviation": spread[0]}
            rows.append(
                {"frame": name, **value, **{k: significant(v, 2) for k, v in deviations.items()}}
            )
        stage.survey["frames"] = rows
        stage.survey["detections"] = {
            spec.label: (points[:: 1 + len(points) // _PLOTTED].round(3)).tolist()
            for spec, points in zip(specs, found.points, strict=True)
        }
