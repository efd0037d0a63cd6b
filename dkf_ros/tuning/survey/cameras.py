"""The stage of `dkf tune` that finds unknown frames, and tunes cameras of anonymous targets."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.recordings.reader import open_recording
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import some
from dkf_ros.tuning.allowance import usual_offset
from dkf_ros.tuning.numbers import FACTOR, NOISE, OFFSET, as_written
from dkf_ros.tuning.output import with_changes
from dkf_ros.tuning.readings import entry_sections, sensor_items
from dkf_ros.tuning.stage import SURE, Held, Stage, number_row, significant, unknown_frames
from dkf_ros.tuning.survey.detections import gives_points, read_detections
from dkf_ros.tuning.survey.pairing import Detections, overlap
from dkf_ros.tuning.survey.registration import (
    Camera,
    Registration,
    first_turns,
    register,
)

_log = logging.getLogger(__name__)
_TOGETHER = (
    "a minute or more in which one to three targets move about, along no regular pattern, "
    "where this sensor and another see them at once"
)
_ALONE = "no other sensor clearly sees the same targets"
_RELATIVE = {
    "reason": "only the differences between these sensors are determined, and not what they share",
    "record": "a camera that you have calibrated beside them, and use --hold on its offset",
}
_NOT_BY_AGREEMENT = {
    "reason": "the cameras' agreement says nothing of them",
    "record": "one target alone, and tune without `targets`",
}
_NOISE_DEVIATION = 0.15  # Of its logarithm. Matching leaves out the worst, and takes in strangers.
_PLOTTED = 300  # Detections of each camera, in the result


class CameraSurvey:
    def __init__(self, scenario: Scenario, held: Held, progress: Callable[[], object]) -> None:
        self._scenario, self._held, self._progress = scenario, held, progress
        self._items = sensor_items(scenario)
        self._item_of = {spec.index: i for i, specs in enumerate(self._items) for spec in specs}
        self._names = unknown_frames(scenario.document)
        self._size = len(scenario.model.positions)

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
                f"{path}: cannot find transforms {some(loose, 8)}: {_ALONE}. Record {_TOGETHER}"
            )
        stage.readings = sum(len(each.times) for each in detections.values())
        stage.seconds = max((float(each.times[-1]) for each in detections.values()), default=0)
        found = register(cameras, overlaps, *self._offset_priors()) if overlaps else None
        if found:
            self._write_frames(stage, found, cameras, specs)
        if calibrate:
            compared = {cameras[index].item for pair in overlaps for index in pair}
            self._write_calibration(stage, found, compared, cameras)
        return stage

    def _read(self, path: str | PathLike[str]) -> tuple[dict[int, Detections], dict[int, int]]:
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

    def _offset_names(self, item: int) -> list[str]:
        return [
            f"sensors[{item}].{OFFSET}.{each}" for each in self._items[item][0].model.components
        ]

    def _axes(self, item: int) -> Array:
        """From an offset as its sensor has it to one as the registration does."""
        sensor = self._items[item][0].model
        if sensor.is_placed:
            return np.eye(self._size)
        return np.linalg.inv(sensor.coverage()[:, self._scenario.model.positions])

    def _offset_priors(self) -> tuple[Array, Array]:
        given, deviations = np.zeros((2, len(self._items), self._size))
        for item, specs in enumerate(self._items):
            if gives_points(sensor := specs[0].model, self._size):
                free = [not self._held(name, specs) for name in self._offset_names(item)]
                usual = [usual_offset(sensor, place, 1) for place in range(sensor.size)]
                given[item] = self._axes(item) @ sensor.offset[:, 0]
                deviations[item] = np.abs(self._axes(item)) @ (np.array(usual) * free)
        return given, deviations

    def _write_frames(
        self,
        stage: Stage,
        found: Registration,
        cameras: Sequence[Camera],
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

    def _write_calibration(
        self,
        stage: Stage,
        found: Registration | None,
        compared: set[int],
        cameras: Sequence[Camera],
    ) -> None:
        for item in range(len(self._items)):
            own = found if item in compared else None
            self._write_offset(stage, item, own)
            self._write_noise(
                stage,
                item,
                own,
                any(c.detections.bring_covariances for c in cameras if c.item == item),
            )
        if alone := [row["name"] for row in stage.numbers if row["status"] == "undetermined"]:
            stage.undetermined.append({"names": alone, "reason": _ALONE, "record": _TOGETHER})
        shifts = [item for item in sorted(compared) if not self._items[item][0].model.is_placed]
        names = [name for item in shifts for name in self._offset_names(item)]
        rows = [row for row in stage.numbers if row["name"] in names]
        if rows and len(shifts) == len(compared) and all(row["status"] == "fitted" for row in rows):
            stage.undetermined.append({"names": names, **_RELATIVE})
        stage.undetermined.append({"names": ["model.*", "sensors.detection"], **_NOT_BY_AGREEMENT})

    def _write_offset(self, stage: Stage, item: int, found: Registration | None) -> None:
        specs, given = self._items[item], self._items[item][0].model.offset[:, 0]
        after = given.tolist()
        for place, name in enumerate(self._offset_names(item)):
            interval, held = None, self._held(name, specs)
            if found and not held:
                back = np.linalg.inv(self._axes(item))[place]
                best, reach = (
                    back @ found.offsets[item],
                    SURE * abs(back @ found.offset_deviations[item]),
                )
                after[place], *interval = (
                    round(float(best + x), 3) + 0.0 for x in (0, -reach, reach)
                )
            row = number_row(
                name, specs[0].label, float(given[place]), after[place], interval, held=held
            )
            stage.numbers.append(row)
        if after != given.tolist():
            stage.changes["sensors", item, OFFSET] = after

    def _write_noise(
        self, stage: Stage, item: int, found: Registration | None, brought: bool
    ) -> None:
        """One factor for all the cameras, since a disagreement does not say whose it is."""
        specs, section = self._items[item], entry_sections(self._scenario)[item]
        key = next((k for k in (NOISE, "R_density") if k in section and not brought), FACTOR)
        given = (
            np.array(specs[0].model.covariance_factor)
            if key == FACTOR
            else as_written(section, key)
        )
        name, before = f"sensors[{item}].{key}", float(given.max())
        held, after, interval = self._held(name, specs), before, None
        if found and not held:
            after, *interval = (
                significant(before * found.variance * np.exp(SURE * _NOISE_DEVIATION * side))
                for side in (0, -1, 1)
            )
            scaled = np.vectorize(significant)(given * after / before, 7)
            stage.changes["sensors", item, key] = scaled.tolist()
        stage.numbers.append(number_row(name, specs[0].label, before, after, interval, held=held))
