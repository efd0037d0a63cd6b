"""The rounds of a whole network at once, as arrays, for Monte Carlo and for analysis."""

from collections.abc import Callable

import numpy as np

from dkf_ros.filters.base import Filter, Inbox, Payload
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence
from dkf_ros.models.linalg import Array, gram
from dkf_ros.network.mixing import merged, mix, repeated, round_matrix
from dkf_ros.network.squared_weights import SquaredWeights
from dkf_ros.protocol.catalogue import filter_class


class Lockstep:
    """`copies` independent networks along one leading axis: copy c's node i is at c N + i.

    A step is `filter.predict()` and then `update`. `filter.belief` may be set between steps.
    `dkf` starts with its learning done. `arrivals((copies, links))` says which messages of a
    round arrive, in the order of `network.links`; without it, all do.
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
        count, links = len(self._network), self._network.links
        self.filter = kind(setting, np.tile(np.arange(count), copies), seed)
        first = np.arange(copies)[:, None] * count
        self._senders = (first + links.senders).ravel()
        self._receivers = (first + links.receivers).ravel()
        self._squared: SquaredWeights | None = None
        if arrivals is None and kind.averages:
            self._mixing = repeated(self._network, self._rounds, copies)

    def update(self, evidence: Evidence) -> Belief:
        """Begin, all the rounds, and finish. The evidence has the leading axis too."""
        self.late_rounds = 0.0
        self.filter.belief = self.filter.finish(self.run_rounds(self.filter.begin(evidence)))
        return self.filter.belief

    def run_rounds(self, payload: Payload) -> Payload:
        """The payloads after a step's rounds."""
        return self._average(payload) if self.filter.averages else self._exchange(payload)

    def _average(self, payload: Payload) -> Payload:
        if len(self._network) == 1:
            return payload._replace(
                by_origin=None if payload.by_origin is None else gram(payload.by_origin)
            )
        if self._arrivals is not None:
            rounds = (round_matrix(self._network, self._hear()) for _ in range(self._rounds))
            self._mixing, self._squared = merged(self._network, rounds), None
        vectors, matrices = mix(self._mixing, payload.vectors), mix(self._mixing, payload.matrices)
        if payload.by_origin is None:
            return Payload(vectors, matrices)
        if self._squared is None:
            self._squared = SquaredWeights(self._network, self._mixing)
        return Payload(vectors, matrices, self._squared.sums(gram(payload.by_origin)))

    def _hear(self) -> Array:
        """(copies, links): 1 for each link that is heard in this round, and otherwise 0."""
        shape = self._copies, len(self._network.links.senders)
        if self._arrivals is None:
            return np.ones(shape)
        heard = self._arrivals(shape).astype(float)
        missed = np.bincount(self._receivers, 1 - heard.ravel(), self._copies * len(self._network))
        self.late_rounds += (missed > 0).mean() / self._rounds
        return heard

    def _exchange(self, payload: Payload) -> Payload:
        for _ in range(self._rounds):
            theirs = payload.vectors[self._senders], payload.matrices[self._senders]
            payload = self.filter.combine(payload, Inbox(*theirs, self._hear().ravel()))
        return payload
