"""One estimator for all of a scenario's sensors."""

from collections import Counter
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.record import source_key
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.models.tracks import Estimated
from dkf_ros.protocol.advice.node import WarningThrottle
from dkf_ros.protocol.advice.sensor import OUTVOTED, UNDECIDED
from dkf_ros.protocol.estimation import estimator_for_targets, window_steps
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.sensor_health import SensorHealth
from dkf_ros.protocol.several_intakes import new_intake
from dkf_ros.protocol.team_intake import TeamIntake
from dkf_ros.runtime.arguments import raise_if_mistake
from dkf_ros.runtime.prediction import Predictor
from dkf_ros.runtime.stream import StreamFilter, log_warning
from dkf_ros.scenario.load import ScenarioSource, as_scenario
from dkf_ros.scenario.nodes import node_config


class Tracker(StreamFilter):
    """The `centralized` filter on all the scenario's sensors, with no network and no clock.

    Its time is that of its newest reading: the latest step is the last at or before that, and the
    window reaches back from it. The prior holds one step before the earliest reading's.

    Args:
        scenario: From `load_scenario`, or whatever that takes.

    Example:
        tracker = Tracker("yard")
        tracker.add("door/position", 0.12, [1.0, 2.0])
        print(tracker.estimate(0.15).mean)
    """

    def __init__(self, scenario: ScenarioSource) -> None:
        scenario = as_scenario(scenario)
        super().__init__(scenario, scenario.sensors, scenario.name)
        pooled, sensors = scenario.pooled(), scenario.sensors
        healths = {sensor.index: SensorHealth(sensor.label) for sensor in sensors}
        self._health = Health(healths, {}, WarningThrottle(log_warning).tell)
        self._intake = new_intake(node_config(pooled, 0), self._health)
        self._predictor = Predictor(scenario, estimator_for_targets(pooled.setting), self._health)
        self._gated = {source_key(sensor.label): sensor.label for sensor in sensors if sensor.gate}
        self._window = window_steps(scenario.setting)
        self._span = (self._window + 1) * self._period
        self._newest: int | None = None  # The stamp from which the window reaches back
        self._is_confirmed = False  # Whether two stamps have been within a window of each other
        self._leap: int | None = None  # The last reading's, if that is over a window from it
        self._records: dict[int, list[Any]] = {}  # By step
        # Steps with their states, as far as they were needed. No record can change the first.
        self._states: list[tuple[int, Any]] = []
        self._ahead: tuple[int, Any] | None = None  # The same past all records, in a silence

    @property
    def refused(self) -> dict[str, Counter[str]]:
        """How many readings were left out, by sensor and cause, such as `late` or `duplicate`."""
        healths = self._health.sensors.values()
        return {each.label: each.refused.copy() for each in healths if each.refused}

    def _add(self, reading: Reading, label: str) -> None:
        try:
            record = self._intake.record(reading)
        except RefusedError as refusal:
            raise_if_mistake(label, refusal)
            self._intake.refuse(reading.sensor, refusal.cause, str(refusal))
            return
        stamp, states = reading.stamp, self._states
        step = step_of(stamp, self._period)
        if not self._follow(stamp):
            self._refuse_late(reading, label)
            return
        self._ahead = None
        while states and states[-1][0] >= step:
            states.pop()
        if step in self._records:
            self._records[step].append(record)
            return
        self._records[step] = [record]
        if len(self._records) > 2 * self._window + 4:
            self._settle()

    def _follow(self, stamp: int) -> bool:
        """Move the window to the stamp, and say whether that is not behind it.

        One stray stamp must not make all others late, so it takes two in a row to cross a gap.
        Backwards they cross it only from a first stamp that no other has confirmed.
        """
        newest = stamp if self._newest is None else self._newest
        if newest - self._span < stamp <= newest + self._span:
            self._is_confirmed |= stamp != newest
            self._newest, self._leap = max(newest, stamp), None
            return True
        if stamp < newest and self._is_confirmed:
            return False
        if self._leap in (None, stamp):
            self._leap = stamp
            return stamp > newest
        self._newest, self._leap = min(self._leap, stamp), None
        if self._newest < newest:
            self._states.clear()
        return self._follow(stamp)

    def _refuse(self, refusal: Refusal) -> None:
        self._intake.refuse(refusal.sensor, refusal.cause, refusal.detail)

    def _refuse_late(self, reading: Reading, label: str) -> None:
        assert self._newest is not None
        self._intake.refuse(reading.sensor, "late")
        age = (self._newest - reading.stamp) / 1e9
        self._health.warn(
            f"{label} late",
            f"{label}: left out a reading {age:.6g} s older than the "
            "newest. Give all the sensors one clock, or raise filter.window_seconds",
        )

    def _settle(self) -> None:
        assert self._newest is not None
        step = (self._newest - self._span) // self._period
        with np.errstate(all="ignore"):
            self._run_through(step)
        last = max((i for i, (each, _) in enumerate(self._states) if each <= step), default=0)
        del self._states[:last]
        self._records = {each: held for each, held in self._records.items() if each > step}

    def _run_through(self, last: int) -> None:
        """Bring the states up to date with the records of the steps up to this one."""
        states, predictor = self._states, self._predictor
        if not states:
            states.append((min(self._records) - 1, predictor.estimator.start()))
        step, state = states[-1]
        for later in self._steps_with_records(step + 1, last):
            records = self._intake.gathered(self._records[later])
            step, state = later, predictor.advance(state, step, later, records)
            states.append((step, state))
            if isinstance(self._intake, TeamIntake):  # It warns of unknown names and of no pose.
                self._intake.count(predictor.estimator.verdicts(state, {r.source for r in records}))
            elif self._gated:
                self._tell_of_vote(state)

    def _steps_with_records(self, first: int, last: int) -> list[int]:
        if last - first < len(self._records):
            return [step for step in range(first, last + 1) if step in self._records]
        return sorted(step for step in self._records if first <= step <= last)

    def _tell_of_vote(self, state: Any) -> None:
        for verdict in self._predictor.estimator.verdicts(state, self._gated):
            if verdict.outvoted or verdict.disputed:
                kind, text = (
                    ("outvoted", OUTVOTED) if verdict.outvoted else ("undecided", UNDECIDED)
                )
                label = self._gated[verdict.source]
                self._health.warn(f"{label} {kind}", f"{label}: {text}")

    def _latest_step(self) -> int | None:
        if self._newest is None:
            return None
        newest = self._newest if self._leap is None else max(self._newest, self._leap)
        return newest // self._period

    def _estimated(self, time: int) -> Estimated:
        predictor = self._predictor
        if self._newest is None:
            return predictor.estimator.belief(predictor.estimator.start())
        whole = time // self._period
        with np.errstate(all="ignore"):
            self._run_through(whole)
            step, state = next(each for each in reversed(self._states) if each[0] <= whole)
            if self._ahead is not None and self._ahead[0] <= whole:
                step, state = self._ahead
            if step < whole:
                step, state = self._ahead = whole, predictor.advance(state, step, whole, ())
            records = self._intake.gathered(self._records.get(whole + 1, []))
            estimated = predictor.estimate(state, step, records, time)
        self._intake.tell_of_failures()
        return estimated
