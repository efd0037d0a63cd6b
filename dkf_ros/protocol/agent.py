"""One node's steps, as a state machine that is handed the time, its readings and its messages."""

import numpy as np

from dkf_ros.errors import InputError, RefusedError
from dkf_ros.estimators.record import Record
from dkf_ros.models.gaussian import Belief, is_sound
from dkf_ros.models.linalg import Array
from dkf_ros.models.planar import PlanarPose
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.models.tracks import Estimated, widened
from dkf_ros.protocol.advice.node import Advisor, WarningThrottle
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.health import Health, NeighbourHealth, Warn
from dkf_ros.protocol.messages import Estimate, Message, Output
from dkf_ros.protocol.rounds import Rounds
from dkf_ros.protocol.sensor_health import SensorHealth
from dkf_ros.protocol.several_intakes import new_intake
from dkf_ros.protocol.sharing.base import NEVER_RESET, Scope
from dkf_ros.protocol.team_intake import TeamIntake

# Counted, but no cause for a warning: a lossy, slow link does this, or a slow machine.
# The advisor tells of a clock that really is off.
_ROUTINE_CAUSES = ("clock", "duplicate", "incomplete", "old_self", "stale")


def _lone(estimate: Estimated) -> Belief | None:
    """Tracks end by themselves when they fail or go unseen. A lone target is never dropped, so it
    is for the node to coast it, and to say when it is lost."""
    return estimate if isinstance(estimate, Belief) else None


class Agent:
    """Call `advance` at `wake_time`, and the `on_` methods as things arrive. Send what they return.

    Times are nanoseconds. No method blocks, and none raises on any reading or message.

    Attributes:
        latest: The last step that was finished, and its estimate without the added covariance.
        in_rounds: The node's own records of the step under way.
    """

    def __init__(self, config: NodeConfig, warn: Warn) -> None:
        self.config, self._timing, self.throttle = config, config.timing, WarningThrottle(warn)
        self._warn = self.throttle.tell
        self.health = Health(
            {index: SensorHealth(sensor.label) for index, sensor in config.sensors.items()},
            {index: NeighbourHealth(name) for index, name in config.senders.items()},
            self._warn,
        )
        self.advisor = Advisor(config, self.health, self.throttle)
        self.intake = new_intake(config, self.health)
        self._rounds: Rounds = (config.new_rounds or Rounds)(config, self.health)
        self.started = False
        self._start_step: int | None = None
        self._restart(0, NEVER_RESET, 0)

    @property
    def step(self) -> int:
        """The step under way, or else the last one done."""
        return self._rounds.step

    def _restart(self, first_step: int, epoch: int, born: int) -> None:
        self.sharing = self.config.new_sharing(first_step - 1, epoch, self.health)
        self._note_latest(first_step - 1, self.sharing.starting_estimate())
        self._request: tuple[Belief | None, Scope] | None = None
        self.advisor.restart(announced=epoch != NEVER_RESET)
        # An announced start keeps the neighbours, whose first messages may be here already.
        announced = self.started and epoch != NEVER_RESET
        self._rounds.restart(self.sharing, first_step - 1, born, keep_neighbours=announced)

    def _resume(self, missed: int) -> None:
        """Go on from the latest estimate, after steps that gave none."""
        last = _lone(self.latest[1])
        belief = last and self.config.model.coast(last, missed)
        resumed = belief if belief and is_sound(belief) else self.config.prior
        self._note_latest(self.step, self.sharing.resume(self.step, resumed))

    def _note_latest(self, step: int, estimate: Estimated) -> None:
        self.latest = step, estimate
        self.in_rounds: list[Record] = []

    # Requests

    def start_at(self, step: int) -> None:
        """Begin again from the prior at this step, as every node of the network is told to."""
        if not self.started:
            self._restart(step, step, (step - 1) * self._timing.period)
            self.started = True
        elif step > self.step:
            self._start_step = step

    def start_with_readings(self, now: int) -> None:
        """Start from the prior, unannounced, early enough for the recent readings that wait."""
        timing, first = self._timing, step_of(now, self._timing.period)
        steps = (step_of(record.stamp, timing.period) for record in self.intake.waiting())
        first = min([first, *(step for step in steps if not timing.steps_to_skip(step - 1, now))])
        self._restart(first, NEVER_RESET, now)
        self.started = True

    def reset(self, *, network: bool) -> None:
        """Go back to the prior at the next step. Alone, a node then rejoins like a newcomer."""
        self._request = None, "network" if network else "newcomer"

    def set_state(self, belief: Belief, *, network: bool) -> None:
        self._request = belief, "network" if network else "node"

    def set_pose(self, robot: str, pose: PlanarPose, covariance: Array) -> None:
        """Where one of the node's robots is now, for the whole team. Raises InputError."""
        if not isinstance(self.intake, TeamIntake):
            raise InputError("the scenario has no robots, as no node has an odometry sensor")
        self.intake.set_pose(robot, pose, covariance)

    # Arrivals

    def on_reading(self, reading: Reading, now: int | None) -> None:
        self.intake.add(reading, now)

    def on_refusal(self, sensor: int, cause: str, detail: str) -> None:
        """Count a measurement that could not even be made a Reading."""
        self.health.sensors[sensor].received += 1
        self.intake.refuse(sensor, cause, detail)

    def on_message(self, sender: int, message: Message, now: int) -> list[Output]:
        """On an open graph the message itself says who sent it, and `sender` does not matter."""
        outputs: list[Output] = []
        if not self.started:
            return outputs
        try:
            if (neighbour := self._rounds.identify(sender, message)) is not None:
                sender = neighbour
                self._rounds.receive(sender, message, now)
        except RefusedError as refusal:
            self.on_unreadable(sender, refusal)
        # Only `advance` may end a round as late: more messages may be queued behind this one.
        if self._rounds.under_way and self._rounds.proceed(now, outputs, by_deadline=False):
            with np.errstate(all="ignore"):
                outputs.append(self._finish())
        return outputs

    def on_unreadable(self, sender: int, refusal: RefusedError) -> None:
        """Count a neighbour's message that is not used."""
        health, cause = self.health.neighbours.get(sender, self.health.strangers), refusal.cause
        health.refused[cause] += 1
        if cause not in _ROUTINE_CAUSES:
            self._warn(f"{health.name} {cause}", f"refused a message from {health.name}: {refusal}")

    # Time

    @property
    def wake_time(self) -> int:
        rounds = self._rounds
        return rounds.deadline if rounds.under_way else self._timing.begin(rounds.step + 1)

    def advance(self, now: int) -> list[Output]:
        outputs: list[Output] = []
        if self.started and self.step * self._timing.period <= now < self.wake_time:
            return outputs
        with np.errstate(all="ignore"):
            self._follow_clock(now)
            while True:
                if self._rounds.under_way:
                    if not self._rounds.proceed(now, outputs, by_deadline=True):
                        return outputs
                    outputs.append(self._finish())
                elif now < self.wake_time:
                    return outputs
                else:
                    self._begin_step(now, outputs)

    def _follow_clock(self, now: int) -> None:
        timing = self._timing
        if not self.started or timing.has_jumped(self.step, now):
            if self.started:
                self.health.restarts += 1
                jump = (now - self.step * timing.period) / 1e9
                self._warn("jumped", f"the clock jumped by {jump:.6g} s; starting from the prior")
            self._restart(step_of(now, timing.period), NEVER_RESET, now)
            self.intake.keep_only(self.step + 1, now)
            self.started = True
            if self._start_step is not None and not 0 < self._start_step - self.step < 1000:
                self._start_step = None
        elif behind := timing.steps_to_skip(self.step, now):
            self.advisor.on_skip(behind)
            self.health.skipped_steps += behind
            missed = behind + self._rounds.under_way
            self._rounds.skip_to(self.step + behind)
            self._resume(missed)

    # A step

    def _begin_step(self, now: int, outputs: list[Output]) -> None:
        if self._start_step is not None and self._start_step <= self.step + 1:
            epoch, self._start_step = self._start_step, None
            self._restart(self.step + 1, epoch, max(now, self._rounds.born + 1))
        elif self._request is not None:
            (belief, scope), self._request = self._request, None
            self.sharing.replace(belief, scope)
            self._note_latest(self.step, self.sharing.starting_estimate())
            self.advisor.presence.restart()
        self._rounds.next_step()
        self.advisor.on_step(self.step, now, _lone(self.latest[1]) or self.config.prior)
        self.in_rounds = records = self.intake.take(self.sharing.oldest_open_step, self.step)
        try:
            self.sharing.begin(records, self._rounds.live)
        except np.linalg.LinAlgError:
            outputs.append(self._end_step(None))
        else:
            self._rounds.begin(now, outputs)

    def _finish(self) -> Estimate:
        belief = None
        try:
            belief = self.sharing.finish()
            self.intake.count(self.sharing.verdicts())
        except np.linalg.LinAlgError:
            belief = None
        finally:  # Any other error goes to the caller, which may go on with the next step.
            estimate = self._end_step(belief)
        return estimate

    def _end_step(self, result: Estimated | None) -> Estimate:
        if result is not None and ((lone := _lone(result)) is None or is_sound(lone)):
            self._note_latest(self.step, result)
        else:
            self.health.failed_steps += 1
            self._warn("failed", "the step's numbers make no estimate; keeping the prediction")
            self._resume(missed=1)
        step, belief = self.latest
        if lone := _lone(belief):
            self.advisor.presence.note(step, lone.covariance, self.sharing.newest_reading)
        self._rounds.close()
        if (added := self.config.model.added_covariance) is not None:
            belief = widened(belief, added)
        return Estimate(step, belief, self._rounds.late)
