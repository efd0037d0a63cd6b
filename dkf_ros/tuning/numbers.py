"""The numbers that can be fitted, and the models that a choice of them makes.

The fit works on a vector with an element for each number. For a number that must be positive, the
element is its logarithm.
"""

from collections.abc import Iterable, Iterator, Sequence
from math import exp, log
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import Sensor
from dkf_ros.scenario.calibration import read_scale
from dkf_ros.scenario.motion import MODEL_KEYS, read_model
from dkf_ros.scenario.section import Section, listed
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.readings import Entry
from dkf_ros.tuning.stage import Held

MOTION, DECAY, NOISE, FACTOR = "motion", "velocity_decay", "R", "covariance_factor"
OFFSET, SCALE, DRIFT, DRIFT_TIME = "offset", "scale", "drift.deviation", "drift.time"
DELAY = "time_offset"
CALIBRATION = (OFFSET, SCALE)
ABSENT = np.nan  # In a vector: the scenario has no such key
# How far an offset that nobody has measured may be off, by its unit.
_USUAL_OFFSETS = {"m": 0.3, "rad": 0.02, "deg": np.degrees(0.02), "m/s": 0.05}
USUAL_SCALE = 0.01  # And a scale, of a distance or a speed


class Family(NamedTuple):
    """Numbers of one family are probably alike."""

    kind: str
    sensor_type: str = ""
    component: str = ""
    is_placed: bool = False  # The sensors read from places of their own, so geometry matters.


class Number(NamedTuple):
    kind: str
    key: str  # As the scenario has it
    given: float  # ABSENT if the scenario has none
    section: Section  # In which the key stands
    entry: Entry | None = None  # None for the model's
    place: int = 0  # Among the key's values
    component: str = ""

    @property
    def name(self) -> str:
        owner = "model" if self.entry is None else f"sensors[{self.entry.index}]"
        return f"{owner}.{self.key}" + (f".{self.component}" if self._one_of_several else "")

    @property
    def sensor(self) -> Sensor:
        """Of a number that is not the model's."""
        assert self.entry is not None
        return self.entry.sensor

    @property
    def places(self) -> slice:
        """The values of its sensor that it acts on."""
        return slice(self.place, self.place + 1) if self.component else slice(None)

    @property
    def _one_of_several(self) -> bool:
        return bool(self.component) and (self.entry is None or self.entry.sensor.size > 1)

    @property
    def family(self) -> Family:
        if self.entry is None:
            return Family(self.kind)
        return Family(self.kind, self.entry.type, self.component, self.entry.sensor.is_placed)

    @property
    def is_logarithm(self) -> bool:
        return self.kind not in (*CALIBRATION, DELAY)

    def element(self, value: float) -> float:
        if not self.is_logarithm:
            return value
        return log(value) if value > 0 else ABSENT

    def value(self, element: float) -> float:
        return exp(element) if self.is_logarithm else element


class Numbers:
    def __init__(self, scenario: Scenario, entries: Sequence[Entry]) -> None:
        self._model = Section("model", scenario.document["model"], MODEL_KEYS)
        self._period = scenario.period
        self.all = list(_of_model(self._model))
        for entry in entries:
            self.all += _of_entry(entry, scenario.sensors[entry.specs[0].index].model)
        self.given = np.array([number.element(number.given) for number in self.all])

    def __len__(self) -> int:
        return len(self.all)

    def of(self, *kinds: str, entry: Entry | None = None) -> Array:
        """A mask of the numbers of these kinds, or of all; and of this entry, if one is given."""
        return np.array(
            [(not kinds or n.kind in kinds) and entry in (None, n.entry) for n in self.all], bool
        )

    def families(self, among: Array) -> dict[Family, list[int]]:
        found: dict[Family, list[int]] = {}
        for index in np.flatnonzero(among).tolist():
            found.setdefault(self.all[index].family, []).append(index)
        return found

    def held_by(self, held: Held) -> Array:
        return np.array([held(n.name, n.entry.specs if n.entry else ()) for n in self.all], bool)

    def model_keys(self, vector: Array) -> dict[str, Any]:
        """The keys of `model` that the vector sets. None for one that is absent."""
        noises = [(n, vector[i]) for i, n in enumerate(self.all) if n.kind == MOTION]
        keys: dict[str, Any] = {}
        if noises:
            key = noises[0][0].key
            values = as_written(self._model, key)
            for number, element in noises:
                factor = exp(element) / number.given
                values[number.place if values.ndim == 1 else ...] *= factor
            keys[key] = values.tolist()
        for element in vector[self.of(DECAY)]:
            keys[DECAY] = None if np.isnan(element) else exp(element)
        return keys

    def model(self, vector: Array) -> MotionModel:
        values = self._model.values | self.model_keys(vector)
        return read_model(Section("model", values, MODEL_KEYS), self._period)

    def noise(self, entry: Entry, vectors: Array) -> Array:
        """R for vectors (..., k), with the correlations that the scenario gave it."""
        assert entry.sensor.R is not None
        own = self.of(NOISE, entry=entry)
        root = np.exp((vectors[..., own] - self.given[own]) / 2)
        return entry.sensor.R * root[..., :, None] * root[..., None, :]

    def usual_variances(self, entry: Entry, vector: Array) -> Array:
        """Of the white noise of each of its values."""
        if 2 * entry.brought > len(entry.records):
            return np.exp(vector[self.of(FACTOR, entry=entry)]) * entry.usual_variances
        return self.noise(entry, vector).diagonal()

    def drift_deviations(self, vector: Array) -> Array:
        """For each offset and scale: that of the same value's drift, or 0."""
        drifts = {(n.entry, n.place): vector[i] for i, n in enumerate(self.all) if n.kind == DRIFT}
        logs = [drifts[n.entry, n.place] if n.kind in CALIBRATION else ABSENT for n in self.all]
        return np.nan_to_num(np.exp(logs))

    def scale(self, entry: Entry, vectors: Array) -> Array:
        own = self.of(SCALE, entry=entry)
        scale = np.ones((*vectors.shape[:-1], entry.sensor.size))
        for index in np.flatnonzero(own):
            scale[..., self.all[index].places] = vectors[..., [index]]
        return scale


def usual_offset(sensor: Sensor, place: int, noise: float) -> float:
    """Of one of a sensor's values. In other units it is the deviation of that value's `noise`."""
    return float(_USUAL_OFFSETS.get(sensor.units[place], noise))


def as_written(section: Section, key: str) -> Array:
    """A number, a list or a matrix, in the form in which it was written."""
    items = listed(section.get(key))
    if items is None:
        return np.array(section.number(key))
    if listed(items[0]) is None:
        return section.vector(key, [len(items)])
    return section.matrix(key, None, None)


def _of_model(model: Section) -> Iterator[Number]:
    key = next(key for key in ("acceleration_noise", "jerk_noise", "Q") if key in model)
    values = as_written(model, key)
    if values.ndim == 1:
        for place in np.flatnonzero(values).tolist():
            yield Number(MOTION, key, values[place], model, None, place, str(place))
    elif values.any():
        yield Number(MOTION, key, float(values.max()), model)
    if key == "acceleration_noise":
        yield Number(DECAY, DECAY, model.number(DECAY) if DECAY in model else ABSENT, model)


def _of_entry(entry: Entry, given: Sensor) -> Iterator[Number]:
    components, drift, where = entry.sensor.components, given.drift, (entry.section, entry)

    def each(kind: str, values: Iterable[float], key: str = "") -> Iterator[Number]:
        for place, (component, value) in enumerate(zip(components, values, strict=True)):
            if not (kind == SCALE and entry.sensor.angles[place]):
                yield Number(kind, key or kind, float(value), *where, place, component)

    brought = entry.brought
    if given.R is not None and (brought < len(entry.records) or not brought):
        if "R_density" in entry.section:
            density = entry.section.covariance("R_density", len(components))
            yield from each(NOISE, density.diagonal(), "R_density")
        else:
            yield from each(NOISE, given.R.diagonal())
    if brought or given.R is None:
        yield Number(FACTOR, FACTOR, given.covariance_factor, *where)
    yield from each(OFFSET, given.offset[:, 0])
    scale = read_scale(entry.section, components, entry.sensor.angles)
    if entry.origins:  # Its own axes are not the frame's, so they have one scale.
        yield Number(SCALE, SCALE, float(scale[0]), *where)
    else:
        yield from each(SCALE, scale)
    yield from each(DRIFT, np.full(len(components), ABSENT) if drift is None else drift.deviations)
    yield Number(DRIFT_TIME, DRIFT_TIME, ABSENT if drift is None else float(drift.time), *where)
    yield Number(DELAY, DELAY, entry.section.number(DELAY, 0), *where)
