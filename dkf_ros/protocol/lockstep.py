"""The rounds of a whole network at once, as arrays, for Monte Carlo and for analysis."""

from collections.abc import Callable

import numpy as np

from dkf_ros.filters.base import Filter, Inbox, Payload
from dkf_ros.filters.catalogue import filter_class
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence
from dkf_ros.models.linalg import Array, gram
from dkf_ros.network.mixing import Mixing, mix, repeated, round_matrix, squared_entries


class Lockstep:
    """`copies` independent networks along one leading axis: copy c's node i is at c N + i.

    A step is `filter.predict()` and then `update`. `filter.belief` may be set between steps.
    `dkf` starts with its learning done. `arrivals(shape)` says which messages of a round
    arrive; without it, all do.
    """

    def __init__(
        self,
        setting: Setting,
        copies: int = 1,
        arrivals: Callable[[tuple[int, ...]], Array] | None = None,
        seed: int = 0,
    ) -> None:
        kind = filter_class(setting.options)
        assert issubclass(kind, Filter)
        self._network, self._rounds = setting.network, setting.options.rounds
        self._copies, self._arrivals = copies, arrivals
        self.late_rounds = 0.0  # The share of the last step's rounds in which a message was lost
        count = len(self._network)
        nodes = np.tile(np.arange(count), copies)
        self.filter = kind(setting, nodes, seed)
        if arrivals is not None or not kind.averages:
            around = self._network.neighbourhood(nodes)
            self._senders = around.senders + (np.arange(len(nodes)) - nodes)[:, None]
            self._linked = (around.strengths > 0).astype(float)
        else:
            self._mixing = repeated(self._network, self._rounds, copies)
            self._squared = squared_entries(self._mixing)

    def update(self, evidence: Evidence) -> Belief:
        """Begin, all the rounds, and finish. The evidence has the leading axis too."""
        self.late_rounds = 0.0
        self.filter.belief = self.filter.finish(self.run_rounds(self.filter.begin(evidence)))
        return self.filter.belief

    def run_rounds(self, payload: Payload) -> Payload:
        """The payloads after a step's rounds."""
        return self._average(payload) if self.filter.averages else self._exchange(payload)

    def _average(self, payload: Payload) -> Payload:
        if self._arrivals is not None:
            self._mixing = self._lossy_mixing()
            self._squared = squared_entries(self._mixing)
        if len(self._network) == 1:
            return payload._replace(tagged=None if payload.tagged is None else gram(payload.tagged))
        return Payload(
            mix(self._mixing, payload.vectors),
            mix(self._mixing, payload.matrices),
            None if payload.tagged is None else mix(self._squared, gram(payload.tagged)),
        )

    def _lossy_mixing(self) -> Mixing:
        mixing = None
        for _ in range(self._rounds):
            heard = self._hear()[self._linked > 0].reshape(self._copies, -1)
            this_round = round_matrix(self._network, heard)
            mixing = this_round if mixing is None else this_round @ mixing
        return mixing

    def _hear(self) -> Array:
        """Which of each node's neighbours it hears in this round."""
        if self._arrivals is None:
            return self._linked
        heard = self._linked * self._arrivals(self._linked.shape)
        self.late_rounds += (heard < self._linked).any(axis=1).mean() / self._rounds
        return heard

    def _exchange(self, payload: Payload) -> Payload:
        for _ in range(self._rounds):
            theirs = payload.vectors[self._senders], payload.matrices[self._senders]
            payload = self.filter.combine(payload, Inbox(*theirs, self._hear()))
        return payload
