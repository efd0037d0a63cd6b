"""A network's problems, nodes and sensors as plain JSON values, for the terminal and the page."""

import re
from math import isfinite
from statistics import fmean, median
from typing import Any

from dkf_ros.protocol.problems import Level
from dkf_ros.watch.diagnosis import Diagnosis, diagnose
from dkf_ros.watch.fleet import Fleet


def natural_order(name: str) -> list[tuple[str, int]]:
    """sensor_2 comes before sensor_10."""
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,18})", name)]


def overview(fleet: Fleet, namespace: str) -> dict[str, Any]:
    findings = diagnose(fleet)
    nodes = sorted({*fleet.reports, *fleet.absent}, key=natural_order)
    first = next(iter(fleet.last_reports.values()), None)
    return {
        "namespace": namespace,
        "filter": first and first.filter,
        "period": first and first.period,
        "frame": first and first.frame,
        "problems": [
            {
                "subjects": sorted(each.subjects, key=natural_order),
                "code": each.problem.code,
                "level": each.problem.level.name,
                "text": each.problem.text,
            }
            for each in findings
        ],
        "suspects": fleet.suspects,
        "nodes": [_node(fleet, node, findings) for node in nodes],
        "sensors": list(_sensors(fleet, nodes, findings).values()),
    }


def _finite(value: float | None) -> float | None:
    return value if value is not None and isfinite(value) else None


def _level(findings: list[Diagnosis]) -> str:
    return max((each.problem.level for each in findings), default=Level.OK).name


def _node(fleet: Fleet, node: str, findings: list[Diagnosis]) -> dict[str, Any]:
    report = fleet.reports.get(node)
    values = report.status.filter.values if report else {}
    neighbours = report.status.neighbours if report else ()
    heard = {sender for sender, receiver in fleet.links if receiver == node}
    losses = [each.values["loss"] for each in neighbours if "loss" in each.values]
    deviation = values.get("deviation_m")
    if deviation is None and report and report.places:
        own = report.places.get((True, node.removeprefix("sensor_")))
        variance = own.variance if own else median(p.variance for p in report.places.values())
        deviation = variance**0.5
    apart = fleet.apart.get(node)
    return {
        "node": node,
        "host": report and report.host,
        "reports": report is not None,
        "level": _level([each for each in findings if node in each.nodes]),
        "rate_hz": _finite(values.get("rate_hz")),
        "late": _finite(values.get("late")),
        "neighbours": sorted(heard, key=natural_order),
        "expected_neighbours": len(neighbours) if report and report.network_size else None,
        "loss": _finite(fmean(losses)) if losses else None,
        "clock_offset_s": _finite(fleet.clock_leads.get(node)),
        "deviation_m": _finite(deviation),
        "apart_m": _finite(apart.metres) if apart else None,
    }


def _sensors(fleet: Fleet, nodes: list[str], findings: list[Diagnosis]) -> dict[str, Any]:
    """Under `centralized` every node hears every sensor, and the first speaks for all."""
    sensors: dict[str, Any] = {}
    for report in (fleet.reports[node] for node in nodes if node in fleet.reports):
        for sensor in report.status.sensors:
            keys = ("rate_hz", "received", "used", "refused", "weighed_down", "innovation_ratio")
            row = {
                "sensor": sensor.name,
                "type": report.sensors[sensor.name].type,
                "level": _level([each for each in findings if sensor.name in each.subjects]),
            }
            sensors.setdefault(sensor.name, row | {k: _finite(sensor.values.get(k)) for k in keys})
    return sensors
