"""A step's rounds on one node: what is sent, who is waited for, and until when."""

from dkf_ros.errors import RefusedError
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.health import Health, NeighbourHealth
from dkf_ros.protocol.messages import Message, Output
from dkf_ros.protocol.neighbour import SILENT_STEPS, Neighbour
from dkf_ros.protocol.peers import Peers
from dkf_ros.protocol.remarks import Remarks
from dkf_ros.protocol.sharing.base import Sharing
from dkf_ros.wire import datagram


class Rounds:
    """Attributes:
    step: The step under way, or else the last one done.
    under_way: Whether its rounds have begun, and it has not been closed.
    late: How many of its rounds have ended at their deadline.
    """

    def __init__(self, config: NodeConfig, health: Health) -> None:
        self._config, self._timing, self._health = config, config.timing, health
        self.neighbours: dict[int, Neighbour] = {}
        self.live: set[int] = set()
        self._awaited: set[int] = set()  # The live neighbours whose payload this round still lacks
        self._round = self._timing.rounds
        self.step = self.late = self.deadline = self.born = 0
        self.under_way = False
        self._peers = Peers(config, self._forget) if config.is_open else None
        self._remarks = Remarks(config.terms, self._timing.period)
        self._is_flooding = config.window is not None
        self._is_one_trial = config.prior.mean.shape[-1] == 1

    def restart(self, sharing: Sharing, step: int, born: int, *, keep_neighbours: bool) -> None:
        self._sharing, self.born = sharing, born
        if not keep_neighbours:
            if self._peers:
                self._peers.forget_all()
            self.neighbours = {
                index: Neighbour(self._config, health, step)
                for index, health in self._health.neighbours.items()
            }
        self.skip_to(step)

    def skip_to(self, step: int) -> None:
        self.step, self._round, self.under_way = step, self._timing.rounds, False
        for neighbour in self.neighbours.values():
            # A peer on an open graph is not waited for until it has been heard again.
            neighbour.heard_step = step - SILENT_STEPS - 1 if self._peers else step

    def next_step(self) -> None:
        self.step, self.late = self.step + 1, 0
        self.live = {index for index, each in self.neighbours.items() if each.is_live(self.step)}
        self._remarks.next_step(self._health.neighbours.values())

    def begin(self, now: int, outputs: list[Output]) -> None:
        self.under_way = True
        self._open(0, now, outputs)

    def identify(self, sender: int, message: Message) -> int | None:
        """The neighbour that sent this; None if the node itself did. Raises RefusedError.

        On an open graph the message's own name counts, and a new name makes a new neighbour.
        """
        if self._peers is None:
            return sender
        key = self._peers.admit(message, self.step, self.born)
        if key is not None and key not in self.neighbours:
            health = self._health.neighbours[key] = NeighbourHealth(message.sender)
            self.neighbours[key] = Neighbour(self._config, health, self.step - SILENT_STEPS - 1)
        return key

    def _forget(self, key: int) -> None:
        del self.neighbours[key], self._health.neighbours[key]
        self.live.discard(key)
        self._awaited.discard(key)
        self._sharing.forget(key)

    def receive(self, sender: int, message: Message, now: int) -> None:
        """Raises RefusedError."""
        neighbour, step, sharing = self.neighbours[sender], self.step, self._sharing
        said_before = neighbour.health.disagreement
        try:
            neighbour.check(
                message, step if message.step == step else max(step, self._timing.due(now)), now
            )
        finally:
            if neighbour.health.disagreement:
                self._note_mismatch(neighbour.health, said_before)
        if message.following and not self._is_flooding:
            raise RefusedError("malformed", "it is one of several, as only those of flooding are")
        if has_restarted := message.born != neighbour.born:
            sharing.note_restart(sender)
        if has_restarted or not neighbour.is_live(step):
            sharing.meet(sender)
        accepted = sharing.accept(sender, message)
        if neighbour.note(message, now):
            sharing.note_loss()
        key, current = (message.step, message.round), (step, self._round)
        if message.following:
            if key <= current:
                sharing.absorb(sender, accepted)
            else:
                neighbour.hold(*key, accepted)
        elif not (key < current and sharing.absorb(sender, accepted)):
            if message.step < step - 1:
                raise RefusedError("stale", "its step is over")
            neighbour.waiting[key] = accepted
            if key == current:
                self._awaited.discard(sender)
        neighbour.heard_step = step
        self.live.add(sender)

    def _note_mismatch(self, health: NeighbourHealth, said_before: str) -> None:
        """The first warning may have come before the neighbour's terms did."""
        self._remarks.on_mismatch()
        if said_before and health.disagreement != said_before:
            text = f"refused a message from {health.name}: {health.disagreement}"
            self._health.warn(f"{health.name} terms", text)

    def proceed(self, now: int, outputs: list[Output], *, by_deadline: bool) -> bool:
        """End the rounds that can end. Returns whether the step's last one has."""
        while self._round < self._timing.rounds:
            if self._awaited:
                if not by_deadline or now < self.deadline:
                    return False
                self.late += self._missed_anyone()
            arrived = {}
            for index, neighbour in self.neighbours.items():
                for early in neighbour.release(self.step, self._round) if neighbour.early else ():
                    self._sharing.absorb(index, early)
                if (accepted := neighbour.take(self.step, self._round)) is not None:
                    arrived[index] = accepted
            self._sharing.combine(arrived)
            self._open(self._round + 1, now, outputs)
        return True

    def _missed_anyone(self) -> bool:
        """On an open graph, a peer that has said nothing in this step may simply have left."""
        return self._peers is None or any(
            self.neighbours[key].heard_step == self.step for key in self._awaited
        )

    def _open(self, round_: int, now: int, outputs: list[Output]) -> None:
        self._round = round_
        if round_ == self._timing.rounds:
            return
        key, neighbours = (self.step, round_), self.neighbours
        awaited = self._awaited = set()
        for index in self.live:
            neighbour = neighbours[index]
            # Peers drive out of range without a word, so one that missed a step is not waited for.
            has_left = self._peers and neighbour.heard_step < self.step - 1
            if not (has_left or key in neighbour.waiting):
                awaited.add(index)
        opened = max(now, self.deadline) if round_ else now
        self.deadline = self._timing.deadline_from(self.step, round_, opened)
        messages = self._messages(round_, now)
        outputs += messages
        self._health.packets_sent += len(messages)
        for message in messages:
            self._health.bytes_sent += datagram.size(message)
            if self._peers:
                self._peers.note_sent(message)

    def _messages(self, round_: int, now: int) -> list[Message]:
        config, sharing = self._config, self._sharing
        head = config.name, self.step, round_, now, min(self.born, now), config.setup
        packets, messages = sharing.packets(round_, self.live), []
        for number, packet in enumerate(packets, 1):
            messages.append(Message._make((*head, *packet, len(packets) - number, "")))
        if not self._is_flooding and self._is_one_trial:
            self._warn_of_fragments(messages[-1])
        if self._remarks.waiting:
            with_remarks = messages[-1]._replace(remarks=self._remarks.waiting[0])
            if not (self._is_flooding and self._is_one_trial) or datagram.is_small(with_remarks):
                messages[-1] = with_remarks
                self._remarks.waiting.popleft()
        return messages

    def _warn_of_fragments(self, message: Message) -> None:
        if (fragments := datagram.fragments(message)) > 1:
            self._health.note_fragments(datagram.size(message), fragments)

    def close(self) -> None:
        self._round, self.under_way = self._timing.rounds, False
        for neighbour in self.neighbours.values():
            in_range = self._peers is None or neighbour.heard_step == self.step
            neighbour.end_step(self.step, expected=in_range)
        if self._peers:
            self._peers.end_step(self.step)
        self._health.steps += 1
        self._health.rounds += self._timing.rounds
        self._health.late_rounds += self.late
