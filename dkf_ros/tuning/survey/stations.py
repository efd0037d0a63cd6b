"""The places at which fixed sensors stand, and which of them are in doubt."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.tuning.readings import sensor_items
from dkf_ros.tuning.stage import Held


class Station(NamedTuple):
    """Sensors of one node that are typed at one place stand there together. A parameter that is
    typed as that place, such as the reference of a range difference, moves with it."""

    specs: tuple[SensorSpec, ...]
    position: Array  # (3,)
    deviation: Array  # (3,): zero where it is exact or held, and infinite where it is unknown
    uses: tuple[tuple[int, str], ...]  # Items of `sensors`, each with "position" or a parameter

    @property
    def label(self) -> str:
        return self.specs[0].label

    @property
    def items(self) -> list[int]:
        return [item for item, key in self.uses if key == "position"]

    @property
    def is_unknown(self) -> bool:
        return bool(np.isinf(self.deviation).any())

    @property
    def is_doubted(self) -> bool:
        return bool(self.deviation.any())


class Tape(NamedTuple):
    first: int  # Indices of stations
    second: int
    metres: float


def stations_of(scenario: Scenario, held: Held) -> list[Station]:
    found: dict[object, Station] = {}
    for item, specs in enumerate(sensor_items(scenario)):
        sensor = specs[0].model
        if sensor.position_unknown:
            found[item] = Station(specs, np.zeros(3), np.full(3, np.inf), ((item, "position"),))
        elif (place := sensor.fixed_place) is not None:
            is_held = held(f"sensors[{item}].position", specs)
            typed = None if is_held else sensor.position_deviation
            new = Station(specs, place.position, np.zeros(3) if typed is None else typed, ())
            old = found.get(key := (specs[0].node, *place.position), new._replace(specs=()))
            found[key] = Station(
                old.specs + specs,
                place.position,
                np.maximum(old.deviation, new.deviation) * (not is_held),
                (*old.uses, (item, "position")),
            )
    return [each._replace(uses=each.uses + _references(each, scenario)) for each in found.values()]


def _references(station: Station, scenario: Scenario) -> tuple[tuple[int, str], ...]:
    return tuple(
        (item, key)
        for item, specs in enumerate(sensor_items(scenario))
        for key, value in specs[0].model.function.parameters.items()
        if np.shape(value) in ((2,), (3,))
        and not station.is_unknown
        and np.array_equal(np.pad(value, (0, 3 - len(value))), station.position)
    )


def tapes_of(
    distances: Iterable[Sequence[object]], stations: Sequence[Station], scenario: Scenario
) -> list[Tape]:
    """From two names, of sensors or of their nodes, and the metres between them."""

    def index(name: str) -> int:
        node = None if "/" in name else scenario.node_index(name)
        found = [
            index
            for index, station in enumerate(stations)
            if any(spec.label == name or spec.node == node for spec in station.specs)
        ]
        if len(found) != 1:
            labels = ", ".join(station.label for station in stations) or "none"
            raise InputError(f"distance: {name} is not one fixed sensor. There are: {labels}")
        return found[0]

    tapes = []
    for first, second, metres in distances:
        try:
            tape = Tape(index(str(first)), index(str(second)), float(str(metres)))
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"distance: {metres} is no number of metres") from None
        if not 0 < tape.metres < np.inf or tape.first == tape.second:
            raise InputError("distance: needs two different sensors, and the metres between them")
        if not (stations[tape.first].is_doubted or stations[tape.second].is_doubted):
            raise InputError(f"distance: neither {first} nor {second} has a position_deviation")
        tapes.append(tape)
    return tapes
