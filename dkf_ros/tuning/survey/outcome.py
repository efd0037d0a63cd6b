"""A surveyed layout as changes of the scenario, and as the result key `survey`."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.scenario.spec import Scenario
from dkf_ros.tuning.stage import Changes, Stage, significant
from dkf_ros.tuning.survey.degeneracy import LEVEL, UNHEARD, Degeneracy
from dkf_ros.tuning.survey.stations import Station

_log = logging.getLogger(__name__)
_SLIP = 4  # Typed deviations, beyond which a move is warned of
_PATH_POINTS = 500  # In the result


class SurveyedLayout(NamedTuple):
    places: Array  # (stations, 3)
    deviations: Array  # (stations,): in the worst direction
    heard: Array  # A mask of the stations
    path: Array  # (knots, d)
    convention: str  # Of the frame, where the typed places do not settle it
    heights_held: bool


def place_changes(stations: Sequence[Station], dimensions: int) -> Changes:
    return {
        ("sensors", item, *((key,) if key == "position" else ("parameters", key))): _as_typed(
            station.position, dimensions
        )
        for station in stations
        if station.is_doubted
        for item, key in station.uses
    }


def undecided_stage(stations: Sequence[Station], cause: Degeneracy, dimensions: int) -> Stage:
    doubted = [each for each in stations if each.is_doubted]
    survey = {"places": [_row(each, dimensions) for each in doubted]}
    return Stage(undetermined=[_undetermined(doubted, cause)], survey=survey)


def surveyed_stage(scenario: Scenario, stations: Sequence[Station], found: SurveyedLayout) -> Stage:
    size, every = found.path.shape[1], 1 + len(found.path) // _PATH_POINTS
    stage = Stage(survey={"places": [], "path": _rounded(found.path[::every], 3)})
    fitted: list[Station] = []
    unheard: list[Station] = []
    for typed, place, deviation, is_heard in zip(stations, *found[:3], strict=True):
        if not typed.is_doubted:
            continue
        row = _row(typed, size)
        if is_heard:
            remaining = significant(min(deviation, typed.deviation.max()), 2)
            row |= _fitted(typed, place.round(4) + 0.0, remaining, size)
            stage.changes |= _changes(scenario, typed, row, heights_held=found.heights_held)
        stage.survey["places"].append(row)
        (fitted if is_heard else unheard).append(typed)
    if unheard:
        stage.undetermined.append(_undetermined(unheard, UNHEARD))
    if found.heights_held:
        stage.undetermined.append(_undetermined(fitted, LEVEL, "position.z"))
    if found.convention:
        stage.survey["convention"] = found.convention
    if found.convention and scenario.has_prior:
        # Its place means nothing in a frame that did not exist when it was typed.
        mean = scenario.prior.mean[:, 0].copy()
        mean[list(scenario.model.positions)] = found.path[0]
        stage.changes["prior", "mean"] = _rounded(mean, 3)
    return stage


def _row(typed: Station, dimensions: int) -> dict[str, Any]:
    """Of a station that stays as it was typed."""
    place = None if typed.is_unknown else _as_typed(typed.position, dimensions)
    return {
        "sensor": typed.label,
        "before": place,
        "after": place,
        "moved": None,
        "deviation": float(typed.deviation.max()),
        "status": "undetermined",
    }


def _fitted(typed: Station, place: Array, deviation: float, dimensions: int) -> dict[str, Any]:
    moved = round(float(np.linalg.norm(place - typed.position)), 4)
    if moved > _SLIP * typed.deviation.max():
        _log.warning(
            "%s moved by %.2f m, far more than its position_deviation allows. Check its position, "
            "and that the readings are its own",
            typed.label,
            moved,
        )
    return {
        "after": _as_typed(place, dimensions),
        "moved": None if typed.is_unknown else moved,
        "deviation": deviation,
        "status": "fitted",
    }


def _changes(
    scenario: Scenario, typed: Station, row: dict[str, Any], *, heights_held: bool
) -> Changes:
    size = len(scenario.model.positions)
    place = np.pad(row["after"], (0, 3 - len(row["after"])))
    changes = place_changes([typed._replace(position=place)], size)
    # The consensus filters have no states for a place, and make do with `added_covariance`.
    if scenario.is_centralized or scenario.filter.type == "flooding":
        by_axis = np.minimum(typed.deviation[:size], row["deviation"])
        by_axis[2:] = typed.deviation[2:size] if heights_held else by_axis[2:]
        written = by_axis.tolist() if np.ptp(by_axis) else float(by_axis[0])
        changes |= {("sensors", item, "position_deviation"): written for item in typed.items}
    return changes


def _as_typed(position: Array, dimensions: int) -> Any:
    return position[: 3 if position[dimensions:].any() else dimensions].tolist()


def _rounded(values: Array, decimals: int) -> Any:
    return (values.round(decimals) + 0.0).tolist()


def _undetermined(
    stations: Sequence[Station], cause: Degeneracy, key: str = "position"
) -> dict[str, Any]:
    names = [f"sensors[{item}].{key}" for each in stations for item in each.items]
    return {"names": names, **cause._asdict()}
