"""A node's judge of itself. Live nodes and replays both get their warnings from here."""

from collections import deque
from collections.abc import Iterator
from math import inf

from dkf_ros.models.gaussian import Belief
from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.advice.clocks import clock_problems
from dkf_ros.protocol.advice.sensor import SensorAdvisor
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.health import Health, Warn
from dkf_ros.protocol.presence import Presence
from dkf_ros.protocol.problems import Problem
from dkf_ros.protocol.sensor_health import FIRST_PATIENCE

# The kinds that are about the computer, and so the same for all the nodes of a process.
MACHINE_KINDS = ("overloaded", "skipped")
_FORGOTTEN_AFTER = 60 * SECOND
_LEAST_LAG = SECOND // 50
_MIRRORED = (
    "the sensors are ranges from one plane or line, so a mirror image of the target fits them as "
    "well. The estimate takes the prior's side: put the prior's mean there, or add an anchor off it"
)
_OVERLOADED = (
    "this machine cannot keep up with the network, so steps begin late and rounds are cut short. "
    "Use a longer period, fewer rounds, a lower --speed, or fewer nodes on each core"
)
_CHECK_SIGHT = "Check that some sensor sees it, and the links to that sensor's node"
_LOST = "the target is lost: no reading has placed it for {:.0f} s. " + _CHECK_SIGHT
_NOT_FOUND = f"the target has not been found yet. {_CHECK_SIGHT}"


class WarningThrottle:
    """Passes on a warning once, and again only if it has been gone for a minute."""

    def __init__(self, warn: Warn) -> None:
        self.warn, self._now = warn, 0
        self._last_true: dict[str, int] = {}

    def tell(self, key: str, text: str) -> None:
        if key not in self._last_true:
            self.warn(key, text)
        self._last_true[key] = self._now

    def move_to(self, now: int) -> None:
        kept = self._last_true.items()
        self._last_true = {key: at for key, at in kept if 0 <= self._now - at < _FORGOTTEN_AFTER}
        self._now = now


class Advisor:
    """Looks at the node's health once a second of its clock. A warning's key ends in its kind.

    Attributes:
        problems: Those that last, by the sensor's index.
        presence: Whether the one target is found, or lost.
        is_on: Clear it where nobody listens, or the readings are not real.
        awaits_start: Set it where no reading is due until the run's start is announced.
        shares_clock: Set it where all nodes follow one clock, and no delay is added to messages.
    """

    def __init__(self, config: NodeConfig, health: Health, throttle: WarningThrottle) -> None:
        self._health, self._throttle = health, throttle
        self.retune(config)
        self.presence = Presence(config.model, config.prior.covariance)
        self.is_on = True
        self.awaits_start = self.shares_clock = False
        self._belief = config.prior
        self._began: int | None = None
        self._looked_at = self._steps = self._lag = self._skipped = 0
        self._lags: deque[float] = deque([0.0] * 5, maxlen=5)  # The mean of each recent look
        self._worst_lag = max(config.timing.period // 2, _LEAST_LAG)

    def retune(self, config: NodeConfig) -> None:
        """Judge the sensors afresh, by these numbers."""
        self._config = config
        self.sensors = {
            index: SensorAdvisor(config, sensor, self._health.sensors[index])
            for index, sensor in config.sensors.items()
        }
        self.problems: dict[int, Problem] = {}

    def restart(self, *, announced: bool) -> None:
        self.awaits_start &= not announced
        self._began = None
        self.presence.restart()
        self._lags.extend([0.0] * 5)
        for sensor in self.sensors.values():
            sensor.forget_times()

    def on_step(self, step: int, now: int, belief: Belief) -> None:
        """As the step begins, with the estimate of the step before."""
        self._belief = belief
        if self._began is None:
            self._began = self._looked_at = now
            self._steps = self._lag = 0
            if self._config.mirrored:
                self._throttle.tell("mirrored", _MIRRORED)
        self._steps += 1
        self._lag += now - self._config.timing.begin(step)
        if self.is_on and now - self._looked_at >= SECOND:
            self._look(now)

    def on_skip(self, steps: int) -> None:
        self._lag += steps * self._config.timing.period * max(self._steps, 1)
        self._skipped += 0 if self.awaits_start else steps

    def finish(self, now: int) -> None:
        """A recording has ended: judge what is left, however short."""
        if self._began is not None:
            self._look_at_sensors(now, last=True)

    @property
    def overload(self) -> str:
        """What to say while the node has been behind in most of the last five looks."""
        # Before the start, the other processes' imports hold a node up a little.
        worst = max(self._worst_lag, SECOND * self.awaits_start)
        return _OVERLOADED * (sum(lag > worst for lag in self._lags) >= 3)

    def _look(self, now: int) -> None:
        self._throttle.move_to(now)
        neighbours = self._health.neighbours.values()
        lag = self._lag / self._steps
        if self.shares_clock:
            # A node that is slow to read /clock is on time by its own, and behind the others.
            lag = max([lag, *(abs(each.clock_offset or 0) * SECOND for each in neighbours)])
        self._lags.append(lag)
        if self.overload:
            self._throttle.tell("overloaded", self.overload)
            self._skipped = 0
        elif self._skipped and lag <= self._worst_lag:  # It has caught up, so that was one stall.
            text = f"skipped {self._skipped} steps: the clock jumped or the node stalled"
            self._throttle.tell("skipped", text)
            self._skipped = 0
        self._look_at_sensors(now)
        for name, problem in self.clock_problems().items():
            whose = "" if name == self._config.name else f"neighbour {name}: "
            self._throttle.tell(f"{name} offset", whose + problem.text)
        self._looked_at, self._steps, self._lag = now, 0, 0

    def _look_at_sensors(self, now: int, *, last: bool = False) -> None:
        assert self._began is not None
        on_time = self._lags[-1] <= self._worst_lag and not (self.overload or self.awaits_start)
        self.problems, places = {}, self._config.model.positions
        variance = sum(abs(self._belief.covariance[place, place]) for place in places)
        deviation = None if self._config.targets else float(variance**0.5)
        for index, sensor in self.sensors.items():
            sensor.innovations.add(self._health.sensors[index], deviation)
            found = sensor.look(now, now - self._began, self._steps, trust_times=on_time, last=last)
            if found:
                problem = self.problems[index] = Problem(*found)
                label = self._config.sensors[index].label
                self._throttle.tell(f"{label} {problem.code}", f"{label}: {problem.text}")

    def clock_problems(self) -> dict[str, Problem]:
        """By the name of the node whose clock is off, which may be this one."""
        if self.shares_clock:
            return {}
        lag = max(self._lags)
        queued = inf if lag > self._worst_lag else lag / SECOND
        return clock_problems(self._config, self._health.neighbours.values(), queued)

    def own_problems(self) -> Iterator[Problem]:
        """Those of the node itself: its machine, its clock and its target."""
        if self.overload:
            yield Problem("overloaded", self.overload)
        if clock := self.clock_problems().get(self._config.name):
            yield clock
        if self._config.targets is not None or self._began is None or self.awaits_start:
            return
        silence, waited = self.presence.silence, self._looked_at - self._began
        if self.presence.is_lost:
            yield Problem("target_lost", _LOST.format(silence))
        elif silence is None and waited >= FIRST_PATIENCE:
            yield Problem("not_found", _NOT_FOUND)
