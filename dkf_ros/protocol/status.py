"""A verdict on a node's health over the time since the last one."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from dkf_ros.protocol.advice.innovation import TOO_LARGE
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.health import EXPIRED, NeighbourHealth
from dkf_ros.protocol.neighbour import SILENT_STEPS
from dkf_ros.protocol.sensor_health import SensorHealth

_WORST_LATE_SHARE = 0.1
_WORST_LOSS = 0.1


class Status(NamedTuple):
    part: str  # "filter", "sensor NAME" or "neighbour NAME"
    problems: list[str]  # Empty if all is well
    values: dict[str, float | int]  # Counts are totals; rates and shares are recent


class StatusWatch:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._totals: dict[tuple[str, str], float] = {}

    def _recent(self, part: str, name: str, total: float) -> float:
        before, self._totals[part, name] = self._totals.get((part, name), 0), total
        return total - before

    def _refusals(self, part: str, refused: Counter[str]) -> tuple[dict[str, int], list[str]]:
        values = {f"refused_{cause}": count for cause, count in sorted(refused.items())}
        recent = [cause for cause in sorted(refused) if self._recent(part, cause, refused[cause])]
        return {"refused": refused.total(), **values}, recent

    def look(self, now: int, seconds: float) -> Iterator[Status]:
        """`seconds` have passed since the last look."""
        yield self._filter()
        for index, sensor in self._agent.health.sensors.items():
            yield self._sensor(index, sensor, seconds)
        neighbours = self._agent.health.neighbours.values()
        for neighbour in neighbours:
            yield self._neighbour(neighbour, now)
        if self._agent.config.is_open:
            self._drop_totals_of_all_but({f"neighbour {each.name}" for each in neighbours})

    def _drop_totals_of_all_but(self, neighbours: set[str]) -> None:
        for part, name in list(self._totals):
            if part.startswith("neighbour ") and part not in neighbours:
                del self._totals[part, name]

    def _filter(self) -> Status:
        health, part = self._agent.health, "filter"
        counts = {name: value for name, value in vars(health).items() if isinstance(value, int)}
        recent = {name: self._recent(part, name, value) for name, value in counts.items()}
        late = recent["late_rounds"] / (recent["rounds"] or 1)
        overload, window = self._agent.advisor.overload, self._agent.config.window or 0
        checks = {
            overload: overload,
            EXPIRED: health.keeps_expiring(self._agent.step, window),
            "waiting for /clock": not self._agent.started,
            f"{late:.0%} of rounds are late": late > _WORST_LATE_SHARE,
            "steps were skipped": recent["skipped_steps"],
            "steps gave no estimate": recent["failed_steps"],
            "the clock jumped": recent["restarts"],
        }
        problems = [text for text, bad in checks.items() if bad]
        if health.strangers.refused:
            refused, causes = self._refusals(part, health.strangers.refused)
            counts |= refused
            problems += [f"refused: {cause}" for cause in causes]
        return Status(part, problems, counts | {"late": late})

    def _sensor(self, index: int, health: SensorHealth, seconds: float) -> Status:
        part = f"sensor {health.label.partition('/')[2]}"
        if not health.label.startswith(self._agent.config.name + "/"):
            part = f"sensor {health.label}"
        refused, causes = self._refusals(part, health.refused)
        rate = self._recent(part, "received", health.received) / seconds
        values = {"rate_hz": rate, "received": health.received, "used": health.used, **refused}
        values["weighed_down"] = health.weighed_down
        advisor = self._agent.advisor
        if (ratio := advisor.sensors[index].innovations.ratio(health.tally)) is not None:
            values["innovation_ratio"] = ratio
        problems = [f"refused: {c}" for c in causes if c not in ("duplicate", "outlier")]
        if index in advisor.problems:
            problems.append(advisor.problems[index].text)
        elif advisor.sensors[index].innovations.seem_large(health.tally):
            problems.append(f"{TOO_LARGE}. If that lasts, run dkf tune on a recording")
        elif not health.received and not self._agent.config.sensors[index].may_be_silent:
            problems.append("no measurement yet")
        return Status(part, problems, values)

    def _neighbour(self, health: NeighbourHealth, now: int) -> Status:
        part, timing = f"neighbour {health.name}", self._agent.config.timing
        refused, causes = self._refusals(part, health.refused)
        expected = self._recent(part, "expected", health.expected)
        missed = expected - self._recent(part, "received", health.received)
        loss = min(max(missed / (expected or 1), 0.0), 1.0)
        age = float("inf") if health.heard_at is None else max(0, now - health.heard_at) / 1e9
        values = {"age_s": age, "loss": loss, "expected": health.expected}
        values |= {"received": health.received, "restarts": health.restarts, **refused}
        problems = [health.disagreement] if health.disagreement else []
        if (offset := health.clock_offset) is not None:
            values["clock_offset_s"] = offset
        if clock := self._agent.advisor.clock_problem(health):
            problems.append(clock)
        if age > SILENT_STEPS * timing.period / 1e9:
            # On an open graph it is just out of range.
            problems += [] if self._agent.config.is_open else ["silent"]
        elif loss > _WORST_LOSS and missed > timing.rounds:
            problems.append(f"{loss:.0%} of its messages are lost")
        problems += [f"refused: {cause}" for cause in causes if cause != "duplicate"]
        return Status(part, problems, values)
