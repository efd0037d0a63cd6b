"""The `targets` section, and a sensor's `detection`."""

from math import ceil
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.anonymous.scan import MOST_CORNERS
from dkf_ros.models.detector import Detector, Scanning
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.sensors import Pose, Sensor
from dkf_ros.models.tracks import Targets
from dkf_ros.models.view import View
from dkf_ros.scenario.section import Section

MOST_TRACKS = 2000
_DEFAULT_TRACKS = {"tagged": 200, "anonymous": 500}
_COMMON = ("type", "silence", "max_tracks", "simulated")
TARGETS_KEYS_BY_TYPE = {"tagged": _COMMON, "anonymous": (*_COMMON, "radius", "confirmation")}
TARGETS_KEYS = TARGETS_KEYS_BY_TYPE["anonymous"]
SIMULATED_KEYS = ("count", "area", "speed")
DETECTION_KEYS = ("probability", "clutter", "viewpoint", "heading", "period")


class SimulatedTargets(NamedTuple):
    number: int = 5  # At a time
    area: Array | None = None  # (2, d): the least and the greatest corner of a box
    speed: float = 1.0


def read_targets(top: Section, model: MotionModel) -> Targets | None:
    if "targets" not in top:
        return None
    section = top.section("targets", TARGETS_KEYS)
    kind = section.choice("type", TARGETS_KEYS_BY_TYPE)
    section.only(TARGETS_KEYS_BY_TYPE[kind], f"a scenario of {kind} targets")
    if not model.positions:
        raise top.error("targets", "needs to know where a target is. Set model.dimensions")

    def steps(key: str, default: float, least: float) -> int:
        return ceil(section.number(key, default, least, 1e9) / model.period - 1e-6)

    return Targets(
        kind,
        steps("silence", max(5, 2 * model.period), model.period),
        section.integer("max_tracks", _DEFAULT_TRACKS[kind], 1, MOST_TRACKS),
        section.number("radius", 0, 0, 1e6),
        steps("confirmation", 2 * model.period, 0),
    )


def read_simulated_targets(top: Section, model: MotionModel) -> SimulatedTargets:
    section = top.section("targets", TARGETS_KEYS, {}).section("simulated", SIMULATED_KEYS, {})
    area = section.matrix("area", 2, len(model.positions)) if "area" in section else None
    if area is not None and not (area[0] < area[1]).all():
        raise section.error("area", "needs the least corner of a box, and then the greatest")
    usual = SimulatedTargets()
    return SimulatedTargets(
        section.integer("count", usual.number, 1, MOST_TRACKS),
        area,
        section.number("speed", usual.speed, 0, 1e6),
    )


def read_scanning(
    sensor: Section, top: Section, model: MotionModel, view: View | None, own: Sensor
) -> Scanning | None:
    """Of one entry of `sensors`, whose model is `own`. None unless the targets are anonymous."""
    targets = read_targets(top, model)
    if targets is None or targets.type != "anonymous":
        if "detection" in sensor:
            raise sensor.error("detection", "is only for `targets: {type: anonymous}`")
        return None
    _check_gives_points(sensor, own, len(model.positions))
    if view is not None and view.corners is not None and len(view.corners) > MOST_CORNERS:
        raise sensor.error("field_of_view", f"has more than the limit of {MOST_CORNERS} corners")
    section, place = sensor.section("detection", DETECTION_KEYS, {}), None
    from_frame = str(section.get("viewpoint", "")).strip().lower() == "frame"
    if own.is_placed:
        keys = [key for key in DETECTION_KEYS if key not in ("viewpoint", "heading")]
        section.only(keys, "a sensor that has a place of its own")
    elif from_frame:
        section.only([key for key in DETECTION_KEYS if key != "heading"], "`viewpoint: frame`")
    elif "viewpoint" in section or "heading" in section:
        point = section.vector("viewpoint", range(len(model.positions), 4))
        place = Pose(np.pad(point, (0, 3 - len(point))), section.number("heading", 0, -1e6, 1e6))
    elif view is not None and view.needs_place:
        raise section.error("viewpoint", "is missing, and a reach or an angle starts from there")
    return Scanning(
        Detector(
            view or View(),
            section.number("probability", 0.9, 0.01, 1),
            section.number("clutter", 0.01, 1e-20, 1e6),
            place,
        ),
        round(section.number("period", model.period, model.period, 1e6) * 1e9),
        from_frame,
    )


def _check_gives_points(sensor: Section, own: Sensor, dimensions: int) -> None:
    if dimensions not in own.type.point_dimensions:
        raise sensor.error(
            "type",
            f"a {own.function.name} sensor does not say where an anonymous target is. Use "
            "position, or range_bearing in two dimensions",
        )
    if "axes" in sensor and len(sensor.items("axes")) < dimensions:
        raise sensor.error("axes", "a detection of an anonymous target needs every axis")
    if "drift" in sensor:
        raise sensor.error("drift", "is not estimated for anonymous targets. Allow for it in R")
