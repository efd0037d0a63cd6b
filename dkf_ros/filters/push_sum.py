"""DKF on a node that learns N and the sum of C'R^-1 C from its neighbours while it filters.

Section 3.3 of Battilotti, Cacace and d'Angelo, "A stability with optimality analysis of
consensus-based distributed filters for discrete-time linear systems".
"""

import numpy as np

from dkf_ros.filters.base import Inbox, Payload, SteadyFilter
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence, condition
from dkf_ros.models.linalg import Array, gram, pack, unpack
from dkf_ros.models.riccati import steady_covariance, undetectable_directions
from dkf_ros.network.in_links import InLinks

_STEPS_BETWEEN_LOOKS = 5
_USABLE_CHANGE = 0.05
_FINAL_CHANGE = 1e-9


class PushSum:
    """Broadcast push-sum (their figure 1) at one node.

    A node broadcasts the running total of the shares that it has given, not the latest share.
    The next message then makes up for a lost one, and no mass goes missing.
    """

    def __init__(self, values: Array, *, leader: bool, senders: int, receivers: int) -> None:
        self._own = np.append(values, float(leader))
        self._receivers = receivers
        self._given = np.zeros_like(self._own)
        self._received = np.zeros((senders, len(self._own)))

    def _mass(self) -> Array:
        return self._own - self._receivers * self._given + self._received.sum(axis=0)

    def broadcast(self) -> Array:
        self._given = self._given + self._mass() / (self._receivers + 1)
        return self._given

    def hear(self, totals: Array, heard: Array) -> None:
        self._received = np.where(heard[:, None] > 0, totals, self._received)

    def network_sum(self) -> Array | None:
        """s / w, or None while too little of the leader's weight is here to divide by."""
        mass = self._mass()
        return mass[:-1] / mass[-1] if mass[-1] > 1e-7 else None


class LearningDkf(SteadyFilter):
    """Until it has learnt a gain, the node corrects with the gain of its own Kalman filter."""

    option_names = ("learn",)
    averages = False

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        node = int(nodes)
        self._links = InLinks(setting.network, node)
        self._push_sum = PushSum(
            np.append(1.0, pack(gram(setting.padded_rows[node]))),
            leader=node == 0,
            senders=len(self._links.senders),
            receivers=len(setting.network.receivers_from(node)),
        )
        self.covariance = setting.prior.covariance
        self.learnt_size: int | None = None
        self._steps = 0
        self._rounds_left = self._rounds = setting.options.rounds
        self._last_sum: Array | None = None
        self._final = False

    def begin(self, evidence: Evidence) -> Payload:
        self._steps += 1
        if not self._final and self._steps % _STEPS_BETWEEN_LOOKS == 0:
            self._learn()
        mean = self.belief.mean
        if self.learnt_size is None:
            local = Belief(mean, self.model.predict(self.belief).covariance)
            mean, self.covariance = condition(local, evidence.information, evidence.vector)
        else:
            mean = mean + self.learnt_size * self.covariance @ evidence.pull(mean)
        self._rounds_left = self._rounds
        return Payload(mean, self._push_sum.broadcast())

    def combine(self, own: Payload, inbox: Inbox) -> Payload:
        self._push_sum.hear(inbox.matrices, inbox.heard)
        self._rounds_left -= 1
        totals = self._push_sum.broadcast() if self._rounds_left else own.matrices
        x, weights = own.vectors, self._links.weights * inbox.heard
        return Payload(x + self._links.disagreement(inbox.vectors, x, weights), totals)

    def _learn(self) -> None:
        previous, sums = self._last_sum, self._push_sum.network_sum()
        self._last_sum = sums
        if previous is None or sums is None or not 0.5 < sums[0] < 1e6:
            return
        moved = np.abs(sums - previous)
        change = max(moved[0] / sums[0], moved[1:].max() / (np.abs(sums[1:]).max() + 1e-300))
        if not change < _USABLE_CHANGE:
            return
        size = round(float(sums[0]))
        information = unpack(sums[1:], self.size) * (size / sums[0])
        if information.diagonal().min() < 0:
            return
        if not undetectable_directions(self.model.A, information).size:
            self.covariance = steady_covariance(self.model.A, self.model.Q, information)
            self.learnt_size, self._final = size, change < _FINAL_CHANGE
