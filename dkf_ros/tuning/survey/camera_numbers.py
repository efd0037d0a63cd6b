"""The offsets, noise and clutter of cameras of anonymous targets, in the scenario's terms."""

from collections.abc import Sequence

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Sensor
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.numbers import FACTOR, NOISE, OFFSET, as_written, usual_offset
from dkf_ros.tuning.readings import entry_sections, sensor_items
from dkf_ros.tuning.stage import SURE, Held, Stage, number_row, significant
from dkf_ros.tuning.survey.clutter import Clutter, clutter_of
from dkf_ros.tuning.survey.detections import gives_points
from dkf_ros.tuning.survey.registration import Camera, Registration

ALONE = "no other sensor clearly sees the same targets"
TOGETHER = (
    "a minute or more in which one to three targets move about, along no regular pattern, "
    "where this sensor and another see them at once"
)
_RELATIVE = {
    "reason": "only the differences between these sensors are determined, and not what they share",
    "record": "them beside a camera that you have calibrated, and use --hold on its offset",
}
_MOTION = {
    "names": ["model.motion"],
    "reason": "the cameras' agreement says nothing of it",
    "record": "one target alone, and tune without `targets`",
}
# Of a logarithm. Matching leaves out the worst detections, and takes in some strangers.
_MATCHING_BIAS = 0.15


def _offset_names(item: int, sensor: Sensor) -> list[str]:
    return [f"sensors[{item}].{OFFSET}.{each}" for each in sensor.components]


def _offset_axes(sensor: Sensor, scenario: Scenario) -> Array:
    """From an offset as its sensor has it to one as the registration does."""
    if sensor.is_placed:
        return np.eye(sensor.size)
    return np.linalg.inv(sensor.coverage()[:, scenario.model.positions])


def offset_priors(scenario: Scenario, held: Held) -> tuple[Array, Array]:
    """For `register`: the offsets that were given, and their deviations."""
    items, size = sensor_items(scenario), len(scenario.model.positions)
    given, deviations = np.zeros((2, len(items), size))
    for item, specs in enumerate(items):
        if gives_points(sensor := specs[0].model, size):
            free = [not held(name, specs) for name in _offset_names(item, sensor)]
            usual = np.array([usual_offset(sensor, place, 1) for place in range(size)])
            axes = _offset_axes(sensor, scenario)
            given[item], deviations[item] = (
                axes @ sensor.offset[:, 0],
                np.abs(axes) @ (usual * free),
            )
    return given, deviations


class CameraNumbers:
    def __init__(
        self, scenario: Scenario, held: Held, cameras: Sequence[Camera], found: Registration | None
    ) -> None:
        self._scenario, self._held, self._cameras, self._found = scenario, held, cameras, found
        self._items, self._stage = sensor_items(scenario), Stage()
        overlaps = found.overlaps if found else {}
        self._compared = {cameras[index].item for pair in overlaps for index in pair}
        self._clutter = clutter_of([each.detections for each in cameras], overlaps)

    def stage(self) -> Stage:
        stage = self._stage
        for item in range(len(self._items)):
            found = self._found if item in self._compared else None
            self._offset(item, found)
            self._noise(item, found)
            self._false_detections(item)
        if alone := [row["name"] for row in stage.numbers if row["status"] == "undetermined"]:
            stage.undetermined.append({"names": alone, "reason": ALONE, "record": TOGETHER})
        sensors = {item: self._items[item][0].model for item in sorted(self._compared)}
        names = [name for item, sensor in sensors.items() for name in _offset_names(item, sensor)]
        is_free = all(row["status"] == "fitted" for row in stage.numbers if row["name"] in names)
        if names and is_free and not any(sensor.is_placed for sensor in sensors.values()):
            stage.undetermined.append({"names": names, **_RELATIVE})
        if not self._held("model.motion"):
            stage.undetermined.append(dict(_MOTION))
        return stage

    def _note(self, item: int, name: str, before: float, fitted: Sequence[float] | None) -> float:
        """`fitted` has the best value and the ends of its interval. Returns the value to write."""
        specs = self._items[item]
        held = self._held(name, specs)
        after, *interval = [before] if held or fitted is None else fitted
        row = number_row(name, specs[0].label, before, after, interval or None, held=held)
        self._stage.numbers.append(row)
        return after

    def _offset(self, item: int, found: Registration | None) -> None:
        sensor = self._items[item][0].model
        given, after = sensor.offset[:, 0].tolist(), []
        for place, name in enumerate(_offset_names(item, sensor)):
            fitted = None
            if found:
                back = np.linalg.inv(_offset_axes(sensor, self._scenario))[place]
                best, deviation = back @ found.offsets[item], back @ found.offset_deviations[item]
                fitted = (np.round(best + _sides(abs(deviation)), 3) + 0.0).tolist()
            after.append(self._note(item, name, given[place], fitted))
        if after != given:
            self._stage.changes["sensors", item, OFFSET] = after

    def _noise(self, item: int, found: Registration | None) -> None:
        """One factor for all the cameras, since a disagreement does not say whose it is."""
        section, key = entry_sections(self._scenario)[item], FACTOR
        given = np.array(self._items[item][0].model.covariance_factor)
        if not any(c.detections.bring_covariances for c in self._cameras if c.item == item):
            key = next((each for each in (NOISE, "R_density") if each in section), FACTOR)
            given = given if key == FACTOR else as_written(section, key)
        before = float(given.max())
        fitted = found and _about(before * found.variance, _MATCHING_BIAS)
        if (after := self._note(item, f"sensors[{item}].{key}", before, fitted)) != before:
            scaled = np.vectorize(significant)(given * after / before, 7)
            self._stage.changes["sensors", item, key] = scaled.tolist()

    def _false_detections(self, item: int) -> None:
        own = [each for each, c in zip(self._clutter, self._cameras, strict=True) if c.item == item]
        clutter, scanning = Clutter(*np.sum([(0, 0), *own], axis=0)), self._items[item][0].scanning
        assert scanning is not None
        before, fitted = scanning.detector.clutter, None
        if clutter.exposure:
            deviation = np.hypot(_MATCHING_BIAS, (clutter.unconfirmed + 1) ** -0.5)
            fitted = _about(clutter.density, deviation)
        name = f"sensors[{item}].detection.clutter"
        if (after := self._note(item, name, before, fitted)) != before:
            self._stage.changes["sensors", item, "detection", "clutter"] = after


def _sides(deviation: float) -> Array:
    return SURE * deviation * np.array([0, -1, 1])


def _about(value: float, deviation: float) -> list[float]:
    """A positive value and its interval, from the deviation of its logarithm."""
    return [significant(each) for each in value * np.exp(_sides(deviation))]
