"""A node's status, as frozen data. Diagnostics, `dkf status` and the view only word it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType

from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.advice.innovation import TOO_LARGE
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.health import EXPIRED, NeighbourHealth
from dkf_ros.protocol.neighbour import SILENT_STEPS
from dkf_ros.protocol.problems import Level, Problem
from dkf_ros.protocol.sensor_health import SensorHealth

_WORST_LATE_SHARE = 0.1
_WORST_LOSS = 0.1
_LEAST_SPAN = SECOND // 2  # Of what counts as recent
_LACKING_MEMORY = 10 * SECOND

_Totals = dict[tuple[str, str], int]  # By the part's name, and the count's


@dataclass(frozen=True)
class PartStatus:
    """The verdict on a node itself, on one of its sensors, or on one of its neighbours.

    Attributes:
        kind: "filter", "sensor" or "neighbour".
        name: The node's or the neighbour's name, or the sensor's label, NODE/NAME.
        problems: Each has a `code`, a `level` and a `text`. Empty if all is well.
        values: By name. Counts are totals, and rates and shares are recent.
    """

    kind: str
    name: str
    problems: tuple[Problem, ...]
    values: Mapping[str, float]

    @property
    def level(self) -> Level:
        return max((problem.level for problem in self.problems), default=Level.OK)


@dataclass(frozen=True)
class NodeStatus:
    """How a node is doing.

    Example:
        for part in node.status().parts:
            for problem in part.problems:
                print(part.name, problem.code, problem.text)
    """

    filter: PartStatus
    sensors: tuple[PartStatus, ...]
    neighbours: tuple[PartStatus, ...]

    @property
    def name(self) -> str:
        return self.filter.name

    @property
    def parts(self) -> tuple[PartStatus, ...]:
        return self.filter, *self.sensors, *self.neighbours

    @property
    def problems(self) -> tuple[Problem, ...]:
        return tuple(problem for part in self.parts for problem in part.problems)

    @property
    def level(self) -> Level:
        return max(part.level for part in self.parts)

    @property
    def suspects(self) -> list[str]:
        """The labels of this node's sensors that the others outvote."""
        return [
            sensor.name
            for sensor in self.sensors
            if any(problem.code == "outvoted" for problem in sensor.problems)
        ]


class StatusWatch:
    """What is recent is what came since an earlier call, at least half a second of steps ago."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._older: _Totals = {}
        self._newer: _Totals = {}
        self._totals: _Totals = {}

    def status(self, now: int) -> NodeStatus:
        health, period = self._agent.health, self._agent.config.timing.period
        elapsed = (health.steps + health.skipped_steps) * period
        is_due = elapsed - self._newer.get(("", "elapsed"), 0) >= _LEAST_SPAN
        if is_due:
            self._older = self._newer
        self._totals = {}
        seconds = max(self._recent("", "elapsed", elapsed), period) / SECOND
        clocks = self._agent.advisor.clock_problems()
        status = NodeStatus(
            self._filter(seconds),
            tuple(self._sensor(index, each, seconds) for index, each in health.sensors.items()),
            tuple(self._neighbour(each, now, clocks) for each in health.neighbours.values()),
        )
        if is_due:
            self._newer = self._totals
        return status

    def _recent(self, part: str, name: str, total: int) -> int:
        self._totals[part, name] = total
        before = self._older.get((part, name), 0)
        return total - before if before <= total else total  # A peer may be forgotten, and return.

    def _refusals(
        self, part: str, refused: Counter[str], harmless: tuple[str, ...] = ()
    ) -> tuple[dict[str, int], list[Problem]]:
        counts = {f"refused_{cause}": count for cause, count in sorted(refused.items())}
        problems = [
            Problem(code, code.replace("_", ": ", 1))
            for code, count in counts.items()
            if self._recent(part, code, count) and code.removeprefix("refused_") not in harmless
        ]
        return {"refused": refused.total(), **counts}, problems

    def _filter(self, seconds: float) -> PartStatus:
        agent, health = self._agent, self._agent.health
        counts = {name: value for name, value in vars(health).items() if isinstance(value, int)}
        recent = {name: self._recent("", name, value) for name, value in counts.items()}
        late = recent["late_rounds"] / (recent["rounds"] or 1)
        checks = {
            Problem("expired", EXPIRED): health.keeps_expiring(
                agent.step, agent.config.window or 0
            ),
            Problem("no_clock", "waiting for /clock"): not agent.started,
            Problem("late_rounds", f"{late:.0%} of rounds are late"): late > _WORST_LATE_SHARE,
            Problem("skipped", "steps were skipped"): recent["skipped_steps"],
            Problem("failed", "steps gave no estimate"): recent["failed_steps"],
            Problem("jumped", "the clock jumped"): recent["restarts"],
        }
        problems = [*agent.advisor.own_problems(), *(each for each in checks if checks[each])]
        problems += self._team_problems()
        if health.strangers.refused:
            refused, refusals = self._refusals("", health.strangers.refused)
            counts |= refused
            problems += refusals
        values = counts | {"late": late, "rate_hz": recent["steps"] / seconds}
        values["bytes_per_second"] = recent["bytes_sent"] / seconds
        if (deviation := agent.advisor.presence.deviation) is not None:
            values["deviation_m"] = deviation
        return _part("filter", agent.config.name, problems, values)

    def _team_problems(self) -> Iterator[Problem]:
        """What keeps the node from doing its share."""
        agent, health = self._agent, self._agent.health
        if health.over_budget:
            yield Problem("over_budget", health.over_budget)
        memory = _LACKING_MEMORY // agent.config.timing.period + 1
        if names := [
            name for name, at in health.lacking_types.items() if agent.step - at <= memory
        ]:
            yield Problem(
                "unknown_type",
                f"it lacks the sensor type {', '.join(names)}, so it passes those readings on and "
                "leaves them out. Install the package that has it",
            )
        for robot, reason in health.unjoined.items():
            yield Problem("unjoined", f"{robot} has no pose in the common frame: {reason}")

    def _sensor(self, index: int, health: SensorHealth, seconds: float) -> PartStatus:
        refused, problems = self._refusals(health.label, health.refused, ("duplicate", "outlier"))
        rate = self._recent(health.label, "received", health.received) / seconds
        values = {"rate_hz": rate, "received": health.received, "used": health.used, **refused}
        values["weighed_down"] = health.weighed_down
        advisor = self._agent.advisor
        if (ratio := advisor.sensors[index].innovations.ratio(health.tally)) is not None:
            values["innovation_ratio"] = ratio
        if index in advisor.problems:
            problems.append(advisor.problems[index])
        elif advisor.sensors[index].innovations.seem_large(health.tally):
            text = f"{TOO_LARGE}. If that lasts, run dkf tune on a recording"
            problems.append(Problem("large", text))
        elif not health.received and not self._agent.config.sensors[index].may_be_silent:
            problems.append(Problem("no_reading", "no measurement yet"))
        return _part("sensor", health.label, problems, values)

    def _neighbour(
        self, health: NeighbourHealth, now: int, clocks: Mapping[str, Problem]
    ) -> PartStatus:
        name, config = health.name, self._agent.config
        refused, refusals = self._refusals(name, health.refused, ("duplicate",))
        expected = self._recent(name, "expected", health.expected)
        missed = expected - self._recent(name, "received", health.received)
        loss = min(max(missed / (expected or 1), 0.0), 1.0)
        age = float("inf") if health.heard_at is None else max(0, now - health.heard_at) / SECOND
        values = {"age_s": age, "loss": loss, "expected": health.expected}
        values |= {"received": health.received, "restarts": health.restarts, **refused}
        problems = [Problem("mismatch", health.disagreement)] if health.disagreement else []
        if (offset := health.clock_offset) is not None:
            values |= {"clock_offset_s": offset, "quickest_lead_s": max(health.leads) / SECOND}
        if name in clocks:
            problems.append(clocks[name])
        if age > SILENT_STEPS * config.timing.period / SECOND:
            # On an open graph it is just out of range.
            problems += [] if config.is_open else [Problem("silent", "silent")]
        elif loss > _WORST_LOSS and missed > config.timing.rounds:
            problems.append(Problem("lossy", f"{loss:.0%} of its messages are lost"))
        return _part("neighbour", name, problems + refusals, values)


def _part(kind: str, name: str, problems: list[Problem], values: Mapping[str, float]) -> PartStatus:
    return PartStatus(kind, name, tuple(problems), MappingProxyType(values))
