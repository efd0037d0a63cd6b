"""The `simulation` section, and what a sensor can see."""

from collections.abc import Mapping
from functools import lru_cache
from math import inf, tau

import numpy as np

from dkf_ros.models.motion import MotionModel
from dkf_ros.models.odometer import ODOMETRY
from dkf_ros.models.route import Route
from dkf_ros.models.view import View
from dkf_ros.network.contacts import Robot
from dkf_ros.network.network import Network, namespace_of
from dkf_ros.scenario.graph import read_node_id
from dkf_ros.scenario.section import Section, listed
from dkf_ros.scenario.wording import shown

SIMULATION_KEYS = ("robots", "radio_range", "landmarks")
ROBOT_KEYS = ("path", "speed", "heading", "radio_range")
VIEW_KEYS = ("reach", "field_of_view")


@lru_cache(maxsize=1)  # It is asked for each sensor, and reads them all.
def has_team(top: Section) -> bool:
    """Whether any node is a robot, which an odometry sensor makes it. It checks nothing."""
    entries = top.items("sensors") if "sensors" in top else []
    return any(
        (str(key).strip().lower(), str(value).strip().lower()) == ("type", ODOMETRY)
        for entry in entries
        if isinstance(entry, Mapping)
        for key, value in entry.items()
    )


def read_robots(top: Section, network: Network) -> dict[str, Robot]:
    """By the namespace of each robot's node."""
    section = top.section("simulation", SIMULATION_KEYS, {})
    given = section.get("robots", {})
    if not isinstance(given, Mapping):
        raise section.error("robots", f"expected a mapping from nodes, not {shown(given)}")
    shared_range = _distance(section, "radio_range", inf)
    robots: dict[str, Robot] = {}
    for name, entry in given.items():
        node_id = read_node_id(section, "robots", name)
        if node_id not in network.ids:
            raise section.error("robots", f"node {node_id} is not in the graph; add it there")
        robot = Section(section.path(f"robots.{node_id}"), entry or {}, ROBOT_KEYS)
        robots[namespace_of(node_id)] = Robot(
            _read_route(robot), _distance(robot, "radio_range", shared_range)
        )
    if "radio_range" in section and len(robots) < 2:
        raise section.error("radio_range", "needs two robots with a path; add them under robots")
    return robots


def _read_route(section: Section) -> Route:
    points = _points(section, "path", (2, 3))
    return Route(
        np.pad(points, ((0, 0), (0, 3 - points.shape[1]))),
        section.number("speed", 1, 0, 1e6),
        section.number("heading") if "heading" in section else None,
    )


def _points(section: Section, key: str, sizes: tuple[int, ...]) -> np.ndarray:
    """A list of points; a single one needs no outer brackets."""
    items = section.items(key)
    rows = [listed(item) or [] for item in items] if any(map(listed, items)) else [items]
    if len({len(row) for row in rows}) > 1 or len(rows[0]) not in sizes:
        forms = " or all ".join(f"[{', '.join('xyz'[:size])}]" for size in sizes)
        raise section.error(key, f"expected points that are all {forms}, not {shown(items)}")
    return np.array([[section.to_number(key, item) for item in row] for row in rows])


def _distance(section: Section, key: str, default: float) -> float:
    return section.number(key, None, 1e-6) if key in section else default


def read_view(section: Section, model: MotionModel) -> View | None:
    """Of one entry of `sensors`. None if it sees everywhere."""
    given = [key for key in VIEW_KEYS if key in section]
    if not given:
        return None
    if not model.positions:
        raise section.error(given[0], "needs to know where the target is. Set model.dimensions")
    reach = _distance(section, "reach", inf)
    if listed(section.get("field_of_view", tau)) is not None:
        corners = _points(section, "field_of_view", (2,))
        if np.linalg.matrix_rank(corners - corners[0]) < 2:
            raise section.error("field_of_view", "needs three corners or more, not all in a line")
        return View(reach, corners=corners)
    angle = section.number("field_of_view", tau, 1e-6)
    if angle > tau + 1e-2:
        raise section.error("field_of_view", f"{angle:g} is more than a full turn; give radians")
    return View(reach, min(angle, tau))
