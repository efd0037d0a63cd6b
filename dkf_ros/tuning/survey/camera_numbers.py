"""What is found of anonymous targets and their cameras, in the scenario's terms."""

from collections.abc import Callable, Sequence

import numpy as np

from dkf_ros.estimators.anonymous.association import SUREST_DETECTION
from dkf_ros.estimators.record import source_key
from dkf_ros.models.detector import Scanning
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Pose, Sensor
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.fit.findings import Finding, changes_of
from dkf_ros.tuning.numbers import (
    FACTOR,
    MOTION,
    NOISE,
    OFFSET,
    Number,
    Numbers,
    as_written,
    usual_offset,
)
from dkf_ros.tuning.readings import entry_sections, sensor_items
from dkf_ros.tuning.stage import SURE, Held, Stage, number_row, significant
from dkf_ros.tuning.survey.clutter import Clutter, clutter_of
from dkf_ros.tuning.survey.detections import gives_points
from dkf_ros.tuning.survey.registration import Camera, Registration
from dkf_ros.tuning.survey.tracking import LogNormal, Steps, fit_tracking, with_detectors
from dkf_ros.tuning.survey.viewpoint import viewpoint_of

ALONE = "no other sensor clearly sees the same targets"
TOGETHER = (
    "a minute or more in which one to three targets move about, along no regular pattern, "
    "where this sensor and another see them at once"
)
_RELATIVE = {
    "reason": "only the differences between these sensors are determined, and not what they share",
    "record": "them beside a camera that you have calibrated, and use --hold on its offset",
}
_UNTRACKED = {
    "reason": "too few targets were followed for long enough",
    "record": "a minute or more in which they start, stop and turn as they will in use",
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

    def from_agreement(self) -> Stage:
        """Offsets, noise and clutter."""
        stage = self._stage = Stage()
        for item in range(len(self._items)):
            found = self._found if item in self._compared else None
            self._offset(item, found)
            self._noise(item, found)
            self._false_detections(item)
        self._explain(reason=ALONE, record=TOGETHER)
        sensors = {item: self._items[item][0].model for item in sorted(self._compared)}
        names = [name for item, sensor in sensors.items() for name in _offset_names(item, sensor)]
        is_free = all(row["status"] == "fitted" for row in stage.numbers if row["name"] in names)
        if names and is_free and not any(sensor.is_placed for sensor in sensors.values()):
            stage.undetermined.append({"names": names, **_RELATIVE})
        return stage

    def from_tracks(
        self, calibrated: Scenario, steps: Steps, progress: Callable[[], object]
    ) -> Stage:
        """Viewpoints, detection probabilities and the motion. `steps` are those of `calibrated`."""
        self._stage, free = Stage(), set()
        sources = [[source_key(spec.label) for spec in specs] for specs in self._items]
        for item, specs in enumerate(self._items):
            steps = self._viewpoint(item, steps)
            # A camera's misses show only where another keeps the track.
            if not self._held(_probability_name(item), specs) and item in self._compared:
                free.update(sources[item])
        numbers = Numbers(calibrated, [])
        noises = [number for number in numbers.all if number.kind == MOTION]
        holds_motion = not noises or any(numbers.held_by(self._held) & numbers.of(MOTION))
        found = fit_tracking(calibrated, steps, free, progress, holds_motion=holds_motion)
        findings = [_motion(number, found.motion, held=holds_motion) for number in noises]
        self._stage.numbers += [finding.as_result() for finding in findings]
        self._stage.changes |= changes_of(findings)
        for item, own in enumerate(sources):
            self._probability(
                item, [found.probabilities[s] for s in found.probabilities.keys() & own]
            )
        self._explain(**_UNTRACKED)
        return self._stage

    def _explain(self, reason: str, record: str) -> None:
        if names := [row["name"] for row in self._stage.numbers if row["status"] == "undetermined"]:
            self._stage.undetermined.append({"names": names, "reason": reason, "record": record})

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
        clutter = Clutter(*np.sum([(0, 0), *own], axis=0))
        before, fitted = self._scanning(item).detector.clutter, None
        if clutter.exposure:
            deviation = np.hypot(_MATCHING_BIAS, (clutter.unconfirmed + 1) ** -0.5)
            fitted = _about(clutter.density, deviation)
        name = f"sensors[{item}].detection.clutter"
        if (after := self._note(item, name, before, fitted)) != before:
            self._stage.changes["sensors", item, "detection", "clutter"] = after

    def _probability(self, item: int, found: Sequence[LogNormal]) -> None:
        before = self._scanning(item).detector.probability
        fitted = None
        if found:
            fitted = [min(each, SUREST_DETECTION) for each in _about(*np.mean(found, axis=0))]
        if (after := self._note(item, _probability_name(item), before, fitted)) != before:
            self._stage.changes["sensors", item, "detection", "probability"] = after

    def _viewpoint(self, item: int, steps: Steps) -> Steps:
        """Only where none is given and one is of use, since targets hide each other."""
        (spec, *others), scanning, targets = (
            self._items[item],
            self._scanning(item),
            self._scenario.targets,
        )
        name, source = f"sensors[{item}].detection.viewpoint", source_key(spec.label)
        is_given = spec.model.is_placed or scanning.from_frame or scanning.detector.place
        if self._held(name, [spec]) or is_given or others or not (targets and targets.radius):
            return steps
        found = viewpoint_of(
            [scan for _, scans in steps for scan in scans if scan.source == source]
        )
        if found is None:
            return steps
        point, miss = found
        for axis, value in zip("xyz", point, strict=False):
            after, *interval = (np.round(value + _sides(miss), 2) + 0.0).tolist()
            self._stage.numbers.append(
                number_row(f"{name}.{axis}", spec.label, None, after, interval)
            )
        self._stage.changes["sensors", item, "detection", "viewpoint"] = (
            point.round(2) + 0.0
        ).tolist()
        return with_detectors(steps, "place", {source: Pose(np.pad(point, (0, 3 - len(point))), 0)})

    def _scanning(self, item: int) -> Scanning:
        scanning = self._items[item][0].scanning
        assert scanning is not None
        return scanning


def _probability_name(item: int) -> str:
    return f"sensors[{item}].detection.probability"


def _motion(number: Number, factor: LogNormal | None, *, held: bool) -> Finding:
    """The upper end of its interval, since the tracks that break are those that turned hardest."""
    if factor is None:
        return Finding(number, number.given, None, "held" if held else "unmoved")
    _, low, high = _about(number.given * factor.median, factor.deviation)
    return Finding(number, high, (low, high))


def _sides(deviation: float) -> Array:
    return SURE * deviation * np.array([0, -1, 1])


def _about(value: float, deviation: float) -> list[float]:
    """A positive value and its interval, from the deviation of its logarithm."""
    return [significant(each) for each in value * np.exp(_sides(deviation))]
