"""Simulated recordings with known numbers, for the tests of `dkf tune`."""

import csv

from dkf_ros import load_scenario
from dkf_ros.simulation.world import World, random_generator

CORNERS = ([-12, -9], [12, -9], [12, 9], [-12, 9])
# A target on a spring, so that it stays among the sensors.
ROAMING = {
    "type": "continuous",
    "dimensions": 2,
    "A": [[0, 0, 1, 0], [0, 0, 0, 1], [-0.08, 0, -0.2, 0], [0, -0.08, 0, -0.2]],
    "Q": [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0.5, 0], [0, 0, 0, 0.5]],
}


def document(sensors, **changes):
    """Each sensor is on a node of its own."""
    return {
        "period": 0.2,
        "model": ROAMING,
        "prior": {"covariance": [4, 4, 1, 1]},
        "graph": {"type": "chain", "nodes": max(len(sensors), 2)},
        "filter": {"type": "centralized"},
        "sensors": [{"nodes": [node]} | sensor for node, sensor in enumerate(sensors)],
    } | changes


def anchors(**keys):
    return [{"type": "range", "position": place, "R": 0.01} | keys for place in CORNERS]


def simulated_rows(true, seconds, seed=0):
    """The rows of the measurements, and those of the truth."""
    scenario = load_scenario(true)
    world, rows, truth = World(scenario, random_generator(seed)), [], []
    for step in range(1, round(seconds / scenario.period) + 1):
        x, y = world.move().means[0, :2]
        time = round(step * scenario.period, 6)
        truth.append({"time": time, "x": x, "y": y})
        for reading in world.read(step * scenario.period_ns):
            sensor = scenario.sensors[reading.sensor]
            values = dict(zip(sensor.model.components, reading.values[:, 0], strict=True))
            rows.append({"time": time, "sensor": scenario.network.ids[sensor.node]} | values)
    return rows, truth


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def record(folder, true, seconds, seed=0):
    rows, truth = simulated_rows(true, seconds, seed)
    return write_csv(folder / "readings.csv", rows), write_csv(folder / "truth.csv", truth)


def by_name(result):
    return {number["name"]: number for number in result["numbers"]}
