"""What is wrong with a sensor, and what to do about it, from its last few seconds."""

from collections import deque
from math import ceil, floor, log10

from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.advice.innovation import InnovationAdvisor
from dkf_ros.protocol.config import NodeConfig, OwnSensor
from dkf_ros.protocol.problems import Problem
from dkf_ros.protocol.sensor_health import FIRST_PATIENCE, Rhythm, SensorHealth, Tally
from dkf_ros.protocol.timing import LONGEST_WAIT

_LEAST_LEAD = SECOND // 10
_LONG_LATENCY = SECOND
_LONGEST_LINK = 30 * SECOND  # A longer latency is surely a clock
_WORST_LATE_SHARE = 0.05
_LOOKS_OF_A_RATE = 4
_WORST_EMPTY_SHARE = 0.25
_LEAST_STEPS = 20
_STUCK_TIME, _STUCK_READINGS = 3 * SECOND, 10
OUTVOTED = "it is outvoted: most other sensors agree on another place, so it is left out"
UNDECIDED = (
    "it disagrees with another sensor, and nothing can decide which is right, as no majority does. "
    "The covariance covers both"
)


def _seconds(nanoseconds: float) -> str:
    """To three digits, and a long time to a hundredth of a second."""
    seconds = nanoseconds / 1e9
    return f"{seconds:.3g}" if abs(seconds) < 10 else f"{round(seconds, 2):.13g}"


def _with_margin(nanoseconds: int) -> str:
    """Seconds, a tenth more and rounded up to two digits."""
    seconds = 1.1 * max(nanoseconds, 10**6) / 1e9
    unit = 10.0 ** (floor(log10(seconds)) - 1)
    return f"{ceil(seconds / unit - 1e-6) * unit:g}"


class SensorAdvisor:
    """Call `look` about once a second. It gives the first problem that explains the rest."""

    def __init__(self, config: NodeConfig, sensor: OwnSensor, health: SensorHealth) -> None:
        self._config, self._sensor, self._health = config, sensor, health
        self.innovations = InnovationAdvisor(config, sensor)
        self._timed: deque[Tally] = deque(maxlen=10)
        self._counts: deque[int] = deque(maxlen=_LOOKS_OF_A_RATE)
        self._usual_count = 0
        self._steps = self._steps_read = 0
        self._ever_on_time = self._disputed = False
        # A camera on a robot sees the target only now and then, whatever the scenario says.
        self._looks_away = sensor.model.moves and sensor.model.function.uses_rotation
        self._topic = f" on {sensor.topic}" if sensor.topic else ""

    def forget_times(self) -> None:
        """The clock has jumped, or the run starts now."""
        self._health.rhythm = Rhythm()
        self._counts.clear()
        self._steps = self._steps_read = 0

    def look(
        self, now: int, waited: int, steps: int, *, trust_times: bool, last: bool = False
    ) -> Problem | None:
        """`waited` is the time since the start, and `steps` have passed since the look before.

        A node that is behind cannot trust its times: messages wait in its own queues.
        """
        tally, self._health.tally = self._health.tally, Tally()
        if trust_times:
            self._add_times(tally, steps)
        else:
            self._timed.clear()
            self._counts.clear()
        self._follow_vote(tally)
        problem = self._ahead(last=last) or self._late(last=last) or self._refused()
        if trust_times and not self._sensor.may_be_silent:
            problem = problem or self._silent(now, waited, last=last) or self._sparse()
            problem = problem or self._slower()
        problem = self._outvoted(problem or self._stuck()) or self._undecided()
        if not problem and (found := self.innovations.problem(now, last=last)):
            problem = Problem(*found)
        return problem or self._delayed()

    def _follow_vote(self, tally: Tally) -> None:
        if tally.outvoted or tally.judged or tally.held:
            self._health.suspect, self._disputed = bool(tally.outvoted), bool(tally.disputed)

    def _outvoted(self, cause: Problem | None) -> Problem | None:
        """With the cause, if one is known."""
        if not self._health.suspect or (cause and cause.code in ("silent", "unheard")):
            return cause
        if cause:
            return Problem("outvoted", f"{OUTVOTED}, and {cause.text}")
        check = f"{self.innovations.what_to_check}, its unit, and where its robot thinks it is"
        return Problem("outvoted", f"{OUTVOTED}. Check {check}")

    def _undecided(self) -> Problem | None:
        if not self._disputed:
            return None
        remedy = "add a third" if self._config.window else "use flooding, where a third decides"
        return Problem(
            "undecided",
            f"{UNDECIDED}. Check {self.innovations.what_to_check}, and the other's, or {remedy}. "
            "If both are sound, run dkf tune on a recording",
        )

    def _add_times(self, tally: Tally, steps: int) -> None:
        if tally.arrived:
            self._timed.append(tally)
            self._ever_on_time |= tally.late < tally.arrived
        self._counts.append(tally.arrived)
        if len(self._counts) == _LOOKS_OF_A_RATE:
            self._usual_count = max(self._usual_count, min(self._counts))
        if self._steps_read:
            self._steps += steps
        elif tally.steps:
            self._steps += tally.steps  # The sensor began somewhere in this second.
        self._steps_read += tally.steps

    def _latency(self, looks: int = 2) -> float:
        recent = list(self._timed)[-looks:]
        return sum(each.latency for each in recent) / sum(each.arrived for each in recent)

    def _ahead(self, *, last: bool) -> Problem | None:
        recent = list(self._timed)[-2:]
        least = max(_LEAST_LEAD, 3 * self._config.timing.period // 2)
        least += max(self._sensor.time_offset, 0)  # That much of a lead is meant.
        if len(recent) < 2 - last or any(each.most_latency > -least for each in recent):
            return None
        lead = _seconds(-self._latency())
        return Problem(
            "ahead",
            f"its stamps{self._topic} are {lead} s ahead of the clock, so its readings count at "
            f"the wrong time. Synchronize the clocks, or add -{lead} to its time_offset",
        )

    def _late(self, *, last: bool) -> Problem | None:
        timed = self._timed
        late = [each for each in timed if each.late]
        if not any(each.late for each in list(timed)[-3:]):
            return None
        share = sum(each.late for each in late) / sum(each.arrived for each in timed)
        # One stall makes a few readings late, and no setting would mend that.
        enough = 3 if self._ever_on_time else 1 if last or late[0].late == 1 else 2
        if len(late) < enough or share < _WORST_LATE_SHARE:
            return None
        latency = max(each.most_latency for each in late)
        refused = "are refused" if self._health.refused["late"] else "would be refused live"
        return Problem(
            "late",
            f"its messages{self._topic} arrive up to {_seconds(latency)} s after their stamps, so "
            f"{share:.0%} of them {refused} as late. {self._remedy_for(latency)}",
        )

    def _remedy_for(self, latency: int) -> str:
        period, window = self._config.timing.period, self._config.window
        clock = f"synchronize it, or add {_seconds(self._latency())} to its time_offset"
        is_meant = 2 * -self._sensor.time_offset > latency  # As where dkf tune has found a delay
        if latency > max(_LONGEST_LINK, 10 * period) and not is_meant:
            return f"Its clock must be behind: {clock}"
        enough = _with_margin(latency + period)
        if window is not None:
            now = _seconds(window * period)
            setting = f"Raise the window, filter.window_seconds, from {now} to {enough}"
        elif float(wait := _with_margin(latency)) * SECOND <= LONGEST_WAIT * period:
            setting = f"Set measurement_wait to {wait}, or use flooding"
        else:
            setting = f"Use flooding, with filter.window_seconds of {enough}"
        return setting if is_meant else f"{setting}. If its clock is behind instead, {clock}"

    def _delayed(self) -> Problem | None:
        config, recent = self._config, list(self._timed)[-3:]
        least = config.timing.wait + max(_LONG_LATENCY, 2 * config.timing.period)
        least += max(-self._sensor.time_offset, 0)  # That much of a latency is meant.
        if config.window is None or len(recent) < 3:
            return None
        if any(each.least_latency < least for each in recent):
            return None
        latency = _seconds(self._latency(3))
        return Problem(
            "delayed",
            f"its messages{self._topic} arrive {latency} s after their stamps. The window "
            f"(filter.window_seconds) holds {_seconds(config.window * config.timing.period)} s, so "
            f"they are used. But if its clock is behind, add {latency} to its time_offset",
        )

    def _refused(self) -> Problem | None:
        if self._health.refusal is None:
            return None
        cause, detail = self._health.refusal
        return Problem(cause, f"refused a measurement: {detail}")

    def _silent(self, now: int, waited: int, *, last: bool) -> Problem | None:
        health, rhythm = self._health, self._health.rhythm
        if not rhythm.count:
            if waited < FIRST_PATIENCE and not last:
                return None
            return Problem(
                "unheard",
                f"no measurement has come{self._topic} in {waited / 1e9:.0f} s. Check that its "
                "driver runs, and the topic's name and type",
            )
        if (silence := now - rhythm.last) <= rhythm.patience or self._looks_away:
            return None
        repeats = ", only repeats of old messages" * bool(health.refused["duplicate"])
        ending = ", unless the target is out of its sight"
        if self._sensor.model.is_odometry:
            ending = ". Until it is back the robot's pose stands still, and grows uncertain"
        return Problem(
            "silent" if rhythm.count > 1 else "unheard",
            f"it has stopped: no new measurement has come{self._topic} for {silence / 1e9:.0f} s"
            f"{repeats}. Check its driver and its link{ending}",
        )

    def _sparse(self) -> Problem | None:
        if not self._config.fixed_gain or self._steps < _LEAST_STEPS:
            return None
        if (empty := 1 - self._steps_read / self._steps) <= _WORST_EMPTY_SHARE:
            return None
        return Problem(
            "sparse",
            f"{'most' if empty > 0.5 else 'many'} steps had no reading from it, and this filter's "
            "fixed gain and covariance count on one in every step. Use modified_ci or flooding, "
            "or set period to the time between readings",
        )

    def _slower(self) -> Problem | None:
        counts, usual = list(self._counts), self._usual_count
        if len(counts) < _LOOKS_OF_A_RATE or usual < 3 or 2 * max(counts) > usual:
            return None
        if not any(counts[1:]) or self._looks_away:
            return None
        return Problem(
            "slower",
            f"its rate{self._topic} has slowed to {sum(counts) / len(counts) / usual:.0%} of what "
            "it was. Check its driver, its link and the load on its computer",
        )

    def _stuck(self) -> Problem | None:
        """A parked robot's zero speed, or a coarse sensor's repeats, are no fault."""
        repeats = self._health.repeats
        lasted = repeats.until - repeats.since
        if self._sensor.model.is_odometry:
            return None
        if not repeats.values or lasted < _STUCK_TIME or repeats.count < _STUCK_READINGS:
            return None
        was_noisy = repeats.changes >= _STUCK_READINGS and repeats.longest_before <= 1
        may_be_parked = not any(repeats.values) and not self._sensor.model.reads_distance
        if not (self.innovations.are_large() or (was_noisy and not may_be_parked)):
            return None
        return Problem(
            "stuck",
            f"it seems stuck: it has read the very same value for {lasted / 1e9:.0f} s, and each "
            "counts as a new reading. Check the sensor and its driver",
        )
