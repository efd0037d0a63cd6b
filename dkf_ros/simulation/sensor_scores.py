"""What became of each sensor's readings over a whole replay."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import hypot
from typing import Any

from dkf_ros.estimators.base import Verdict
from dkf_ros.models.sensors import Reading
from dkf_ros.protocol.sensor_health import SensorHealth


@dataclass
class SensorScores:
    """Attributes:
    healths: The sensor's own node's counts, one for each time that the network started.
    """

    healths: list[SensorHealth] = field(default_factory=list)
    _squared: float = 0.0
    _degrees: int = 0
    _latency: int = 0
    _timed: int = 0

    def add_reading(self, reading: Reading) -> None:
        if reading.arrival is not None:
            self._latency += reading.arrival - reading.stamp
            self._timed += 1

    def add_verdict(self, verdict: Verdict) -> None:
        if verdict.weight:
            self._squared += hypot(*verdict.normalized.tolist()) ** 2
            self._degrees += len(verdict.normalized)

    @property
    def refusals(self) -> Counter[str]:
        return sum((health.refused for health in self.healths), Counter())

    def result(self) -> dict[str, Any]:
        return {
            "received": sum(health.received for health in self.healths),
            "used": sum(health.used for health in self.healths),
            "refused": self.refusals.total(),
            "weighed_down": sum(health.weighed_down for health in self.healths),
            "outvoted": sum(health.outvoted for health in self.healths),
            "disputed": sum(health.disputed for health in self.healths),
            "innovation_ratio": self._squared / self._degrees if self._degrees else None,
            "latency": self._latency / self._timed / 1e9 if self._timed else None,
        }


def suspects(sensors: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The result key of that name, from the key `sensors`."""
    return [label for label, sensor in sensors.items() if sensor["outvoted"]]
