"""One node's steps and rounds, as a state machine that is handed the time and its messages."""

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.filters.node import Packet
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.sensors import Reading
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.health import Health, NeighbourHealth, SensorHealth, Warn
from dkf_ros.protocol.intake import Intake
from dkf_ros.protocol.lineage import (
    NEVER_RESET,
    OFFER_STEPS,
    Lineage,
    Offer,
    pack_handover,
    unpack_handover,
)
from dkf_ros.protocol.messages import Estimate, Message, Output
from dkf_ros.protocol.neighbour import Neighbour
from dkf_ros.protocol.timing import step_of

_SECOND = 10**9
# Over a longer gap in the clock, a prediction says less than the prior does.
_LONGEST_COAST = 100_000
# Counted, but no cause for a warning: a lossy, slow link does this.
_ROUTINE_CAUSES = ("duplicate", "incomplete", "old_self", "stale")
_NO_HANDOVER = np.zeros(0)


class Agent:
    """Call `advance` at `wake_time`, and the `on_` methods as things arrive. Send what they return.

    Times are nanoseconds. No method blocks, and none raises on any reading or message.
    """

    def __init__(self, config: NodeConfig, warn: Warn) -> None:
        self.config, self._warn, self._timing = config, warn, config.timing
        self.health = Health(
            {index: SensorHealth(sensor.label) for index, sensor in config.sensors.items()},
            {index: NeighbourHealth(name) for index, name in config.senders.items()},
        )
        self._intake = Intake(config, self.health.sensors, warn)
        self.started = False
        self._start_step: int | None = None
        self._born = 0
        self._late_rounds = self._deadline = 0
        self._live: set[int] = set()
        self._awaited: set[int] = set()  # The live neighbours whose payload this round still lacks
        self._handover = _NO_HANDOVER
        self._restart(0, NEVER_RESET, 0)

    def _restart(self, first_step: int, epoch: int, born: int) -> None:
        self.step = first_step - 1  # The step under way, or else the last one done
        self._round: int | None = None
        self._born = born
        self._filter = self.config.new_filter(born // 1000 + born // _SECOND)
        self._request: tuple[Belief, str] | None = None
        self._offer: Offer | None = None
        self._resume(self.config.prior)
        self._join(Lineage(epoch, first_step))
        # An announced start keeps the neighbours, whose first messages may be here already.
        if epoch == NEVER_RESET or not self.started:
            self._neighbours = {
                index: Neighbour(self.config, health, self.step)
                for index, health in self.health.neighbours.items()
            }
        for neighbour in self._neighbours.values():
            neighbour.heard_step = self.step

    def _resume(self, belief: Belief) -> None:
        self._filter.resume(self.step, belief)
        self._belief = belief

    def _join(self, lineage: Lineage) -> None:
        self._lineage, self._joined_step = lineage, self.step

    # Requests

    def start_at(self, step: int) -> None:
        """Begin again from the prior at this step, as every node of the network is told to."""
        if not self.started:
            self._restart(step, step, (step - 1) * self._timing.period)
            self.started = True
        elif step > self.step:
            self._start_step = step

    def reset(self, *, network: bool) -> None:
        """Go back to the prior at the next step. Alone, a node then rejoins like a newcomer."""
        self._request = self.config.prior, "network" if network else "newcomer"

    def set_state(self, belief: Belief, *, network: bool) -> None:
        self._request = belief, "network" if network else "node"

    # Arrivals

    def on_reading(self, reading: Reading, now: int | None) -> None:
        self._intake.add(reading, now)

    def on_refusal(self, sensor: int, cause: str, detail: str) -> None:
        """Count a measurement that could not even be made a Reading."""
        self.health.sensors[sensor].received += 1
        self._intake.refuse(sensor, cause, detail)

    def on_message(self, sender: int, message: Message, now: int) -> list[Output]:
        outputs: list[Output] = []
        if not self.started:
            return outputs
        try:
            self._receive(sender, message, now)
        except RefusedError as refusal:
            self.on_unreadable(sender, refusal)
        # Only `advance` may end a round as late: more messages may be queued behind this one.
        while self._round is not None and not self._awaited:
            self._end_round(now, outputs)
        return outputs

    def on_unreadable(self, sender: int, refusal: RefusedError) -> None:
        """Count a neighbour's message that is not used."""
        health, cause = self.health.neighbours[sender], refusal.cause
        health.refused[cause] += 1
        if cause not in _ROUTINE_CAUSES:
            self._warn(f"{health.name} {cause}", f"refused a message from {health.name}: {refusal}")

    def _receive(self, sender: int, message: Message, now: int) -> None:
        neighbour, step = self._neighbours[sender], self.step
        neighbour.check(
            message, step if message.step == step else max(step, self._timing.due(now)), now
        )
        returning = message.born != neighbour.born or not neighbour.is_live(step)
        theirs = self._lineage
        if (message.epoch, message.since) != theirs:
            theirs = Lineage(message.epoch, message.since)
            self._meet_other_lineage(theirs, message)
        neighbour.lineage, key = theirs, (message.step, message.round)
        packet = Packet(message.values, message.tags, message.matrices_step)
        packet = self._filter.accept(sender, message.step, message.round, packet)
        neighbour.note(message, now)
        under_way = step, self._timing.rounds if self._round is None else self._round
        if key == under_way:
            self._awaited.discard(sender)
        if not (key < under_way and self._filter.absorb(sender, packet)):
            if message.step < step - 1:
                raise RefusedError("stale", "its step is over")
            neighbour.waiting[key] = packet, theirs
        neighbour.heard_step = step
        self._live.add(sender)
        if returning:
            self._filter.meet(sender)

    def _meet_other_lineage(self, theirs: Lineage, message: Message) -> None:
        if self._lineage.outranks(theirs):
            self._handover = pack_handover(self._belief)
        elif len(message.handover) and not (self._offer and self._offer.lineage.outranks(theirs)):
            belief = unpack_handover(message.handover, self.config.prior)
            self._offer = Offer(theirs, message.step - 1, belief)

    # Time

    @property
    def wake_time(self) -> int:
        return self._timing.begin(self.step + 1) if self._round is None else self._deadline

    def advance(self, now: int) -> list[Output]:
        outputs: list[Output] = []
        with np.errstate(all="ignore"):
            self._follow_clock(now)
            while True:
                if self._round is not None and not self._awaited:
                    self._end_round(now, outputs)
                elif now < self.wake_time:
                    return outputs
                elif self._round is None:
                    self._begin_step(now, outputs)
                else:
                    self._late_rounds += 1
                    self._end_round(now, outputs)

    def _follow_clock(self, now: int) -> None:
        period = self._timing.period
        behind = self._timing.due(now) - self.step - 1
        went_back = now < self.step * period - max(2 * period, _SECOND // 4)
        if not self.started or went_back or behind > _LONGEST_COAST:
            if self.started:
                self.health.restarts += 1
                jump = (now - self.step * period) / 1e9
                self._warn("clock", f"the clock jumped by {jump:.6g} s; starting from the prior")
            self._restart(step_of(now, period), NEVER_RESET, now)
            self._intake.keep_only(self.step + 1, now)
            self.started = True
            if self._start_step is not None and not 0 < self._start_step - self.step < 1000:
                self._start_step = None
        elif behind > max(5, 2 * _SECOND // period):
            # Catching up round by round would only keep the neighbours waiting.
            self._warn("skipped", f"skipped {behind} steps: the clock jumped or the node stalled")
            self.health.skipped_steps += behind
            missed = behind + (self._round is not None)
            self.step, self._round = self.step + behind, None
            coasted = self.config.model.coast(self._belief, missed)
            self._resume(coasted if _is_sound(coasted) else self.config.prior)
            for neighbour in self._neighbours.values():
                neighbour.heard_step = self.step

    # A step

    def _begin_step(self, now: int, outputs: list[Output]) -> None:
        self._apply_requests(now)
        self._late_rounds = 0
        step, intake = self.step + 1, self._intake
        try:
            self._use_late_readings(step)
            prediction = self._filter.predict()
            self._filter.begin(intake.evidence(step, intake.take(step), prediction))
        except ValueError:  # LinAlgError is one, and SciPy raises both.
            self.step = step
            self._end_step(None, outputs)
            return
        self.step = step
        self._live = {index for index, each in self._neighbours.items() if each.is_live(step)}
        self._handover = pack_handover(self._belief) if self._should_offer() else _NO_HANDOVER
        self._open_round(0, now, outputs)

    def _apply_requests(self, now: int) -> None:
        step = self.step + 1
        if self._start_step is not None and self._start_step <= step:
            epoch, self._start_step = self._start_step, None
            self._restart(step, epoch, max(now, self._born + 1))
            self._join(Lineage(epoch, epoch))
        elif self._request is not None:
            (belief, scope), self._request, self._offer = self._request, None, None
            self._resume(belief)
            if scope != "node":
                self._join(Lineage(step if scope == "network" else self._lineage.epoch, step))
        elif (offer := self._offer) is not None and offer.step <= self.step:
            self._offer = None
            if offer.lineage.outranks(self._lineage):
                own = self._lineage, self.step, self._belief
                if self.config.fixed_gain or offer.improves_on(*own):
                    self._resume(self.config.model.coast(offer.belief, self.step - offer.step))
                    self.health.handovers += 1
                self._join(offer.lineage)

    def _use_late_readings(self, step: int) -> None:
        for earlier, readings in self._intake.take_before(step):
            if (expected := self._filter.past(earlier)) is not None:
                self._filter.add_past(earlier, self._intake.evidence(earlier, readings, expected))
                continue
            late = (step - earlier) * self._timing.period / 1e9
            for reading in readings:
                self._intake.refuse(
                    reading.sensor,
                    "late",
                    f"it came up to {late:.3g} s after its step had begun. Check the clocks, "
                    "raise measurement_wait, or use flooding",
                )

    def _should_offer(self) -> bool:
        if self.config.has_one_way_receiver and (
            self.step % OFFER_STEPS == 0 or self.step - self._joined_step == 1
        ):
            return True
        lineages = (self._neighbours[index].lineage for index in self._live)
        return any(theirs is not None and self._lineage.outranks(theirs) for theirs in lineages)

    def _open_round(self, round_: int, now: int, outputs: list[Output]) -> None:
        timing, config = self._timing, self.config
        if round_ == timing.rounds:
            try:
                with np.errstate(all="ignore"):
                    belief = self._filter.finish()
            except np.linalg.LinAlgError:
                belief = None
            self._end_step(belief, outputs)
            return
        self._round, key, neighbours = round_, (self.step, round_), self._neighbours
        self._awaited = {index for index in self._live if key not in neighbours[index].waiting}
        opened = max(now, self._deadline) if round_ else now
        self._deadline = timing.deadline_from(self.step, round_, opened)
        packet = self._filter.packet(round_, self._live)
        outputs.append(
            Message(
                config.name,
                self.step,
                round_,
                now,
                min(self._born, now),
                config.setup,
                self._lineage.epoch,
                self._lineage.since,
                packet.values,
                packet.tags,
                packet.matrices_step,
                self._handover,
            )
        )

    def _end_round(self, now: int, outputs: list[Output]) -> None:
        assert self._round is not None
        packets, lineage = {}, self._lineage if self._filter.shares_estimates else None
        for index, neighbour in self._neighbours.items():
            if (packet := neighbour.take(self.step, self._round, lineage)) is not None:
                packets[index] = packet
        self._filter.combine(packets)
        self._open_round(self._round + 1, now, outputs)

    def _end_step(self, belief: Belief | None, outputs: list[Output]) -> None:
        self._round, health = None, self.health
        if belief is not None and _is_sound(belief):
            self._belief = belief
        else:
            health.failed_steps += 1
            self._warn("failed", "the step's numbers make no estimate; keeping the prediction")
            predicted = self.config.model.predict(self._belief)
            self._resume(predicted if _is_sound(predicted) else self.config.prior)
        for neighbour in self._neighbours.values():
            neighbour.end_step(self.step)
        health.steps += 1
        health.rounds += self._timing.rounds
        health.late_rounds += self._late_rounds
        outputs.append(Estimate(self.step, self._belief, self._late_rounds))


def _is_sound(belief: Belief) -> bool:
    mean, covariance = belief
    return bool(np.vdot(mean, mean) < 1e200 > np.vdot(covariance, covariance))
