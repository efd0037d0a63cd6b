"""The contract of a consensus filter: predict, begin, some rounds, finish.

The same code serves one live node (no leading axis) and a whole network (one leading axis).
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from dkf_ros.filters.kept import Converging
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence
from dkf_ros.models.linalg import Array


class Payload(NamedTuple):
    """What a node sends in a round."""

    vectors: Array  # (..., a, trials): linear in the measurements and the estimate
    matrices: Array  # (..., b): the same for all trials
    # Rows Y that stay apart by origin while they are averaged. `begin` gives the node's own,
    # (..., m, n); `finish` gets the sum of l_ij^2 Y_j'Y_j, (..., n, n), where l_ij is
    # the weight that origin j really had at node i.
    by_origin: Array | None = None


class Inbox(NamedTuple):
    """One round's payloads from the in-neighbours, in the order of `InLinks`."""

    vectors: Array  # (links, a, trials)
    matrices: Array  # (links, b)
    heard: Array  # (links,): 1 or 0


class Traits:
    """What a filter needs and promises. The class answers before any filter is built."""

    # The scenario's `filter` keys that it takes, beside `type` and `rounds`.
    option_names: ClassVar[tuple[str, ...]] = ("send_converged",)
    # Designed for the scenario's C and R: it takes linear sensors only, and no other covariance.
    fixed_gain: ClassVar[bool] = False
    # False where the published covariance is only the centralized filter's steady one.
    has_covariance: ClassVar[bool] = True
    sends_converged: ClassVar[bool] = True  # The default of `send_converged`

    @classmethod
    def objection(cls, setting: Setting) -> str | None:
        """Why this filter does not fit, in words that follow its name; None if it fits."""
        return None


class Filter(Traits, ABC):
    # True where a round is plain weighted averaging, which the caller then does itself.
    averages: ClassVar[bool] = True
    draws_random_numbers: ClassVar[bool] = False

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        """`nodes` is one node's index, or an array of indices that becomes the leading axis."""
        self.model = setting.model
        self.size = setting.model.size
        self.batch = np.shape(nodes)
        mean, covariance = setting.prior
        self.belief = Belief(self._for_each_node(mean), self._for_each_node(covariance))
        self._predict_covariance = Converging(self.model.predict_covariance)
        self._no_matrices = np.zeros((*self.batch, 0))

    def _for_each_node(self, matrix: Array) -> Array:
        return np.broadcast_to(matrix, self.batch + matrix.shape)

    def predict(self) -> Belief:
        """Move `belief` on to the next step. Nonlinear sensors are linearized at the result."""
        mean, covariance = self.belief
        self.belief = Belief(self.model.A @ mean, self._predict_covariance(covariance))
        return self.belief

    @abstractmethod
    def begin(self, evidence: Evidence) -> Payload:
        """The first round's payload, from the prediction and the node's own measurements."""

    def combine(self, own: Payload, inbox: Inbox) -> Payload:
        """The next round's payload, for a filter whose round is more than averaging."""
        raise NotImplementedError

    @abstractmethod
    def finish(self, payload: Payload) -> Belief:
        """The estimate from the last payload. The caller stores it in `belief`."""


class SteadyFilter(Filter):
    """A filter whose payload starts with its estimate, and which has no covariance of its own."""

    option_names: ClassVar[tuple[str, ...]] = ()
    fixed_gain = True
    has_covariance = False
    covariance: Array  # (n, n): what it publishes

    def predict(self) -> Belief:
        self.belief = Belief(self.model.A @ self.belief.mean, self.belief.covariance)
        return self.belief

    def finish(self, payload: Payload) -> Belief:
        return Belief(payload.vectors, self._for_each_node(self.covariance))
