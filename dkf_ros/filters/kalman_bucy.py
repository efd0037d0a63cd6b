"""The distributed Kalman-Bucy filter, on nodes that sample.

(5) of Lyu, Li, Shi and Shi, "On the Effects of Modeling Errors on Distributed Continuous-time
Filtering". A step predicts with exp(A dt); each round is then one Euler substep of the correction
and consensus terms. A sample of covariance R stands for white noise of density R dt.
"""

from math import ceil
from typing import ClassVar, NamedTuple

import numpy as np

from dkf_ros.filters.base import Inbox, Payload, SteadyFilter
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Evidence
from dkf_ros.models.linalg import Array, gram
from dkf_ros.models.riccati import steady_continuous_covariance
from dkf_ros.network.in_links import InLinks


class BucyDesign(NamedTuple):
    P: Array  # P(inf) of (6)
    gain: float  # gamma
    rounds_needed: int


def bucy_design(setting: Setting) -> BucyDesign:
    """Euler substeps are stable below h = 2 / (gamma lambda_max(L) lambda_max(P) + max rho(K C)),
    and we take half of that. The default gain is the most that the rounds allow."""
    model, options = setting.model, setting.options
    assert model.rates is not None
    P = steady_continuous_covariance(*model.rates, setting.total_information / model.period)
    KC = len(setting.network) * P @ gram(setting.padded_rows) / model.period
    correction = float(np.abs(np.linalg.eigvals(KC)).max())
    coupling = setting.network.links.laplacian_radius() * float(np.linalg.eigvalsh(P)[-1])
    gain = options.gain
    if gain is None:
        rounds = max(options.rounds, int(model.period * correction) + 1)
        gain = (rounds / model.period - correction) / coupling if coupling > 0 else 0.0
    return BucyDesign(P, gain, max(1, ceil(model.period * (gain * coupling + correction) - 1e-9)))


class KalmanBucy(SteadyFilter):
    option_names: ClassVar[tuple[str, ...]] = ("gain",)
    averages = False

    def __init__(self, setting: Setting, nodes: int | Array, seed: int = 0) -> None:
        super().__init__(setting, nodes)
        self.covariance, gain, _ = setting.design(bucy_design)
        rounds = setting.options.rounds
        self._correction = len(setting.network) / rounds
        substep = self.model.period / rounds
        self._links = InLinks(setting.network, nodes)
        self._consensus = substep * gain * self._links.strengths

    @classmethod
    def objection(cls, setting: Setting) -> str | None:
        if setting.model.rates is None:
            return "needs a model in continuous time, which `linear` is not. Use `continuous`"
        if setting.network.directed:
            return "needs an undirected graph"
        _, gain, needed = setting.design(bucy_design)
        if needed > setting.options.rounds:
            purpose = "any gain" if setting.options.gain is None else f"a gain of {gain:g}"
            return (
                f"needs at least {needed} rounds for {purpose}, and has "
                f"{setting.options.rounds}. Raise the rounds, or lower the gain or the period"
            )
        return None

    def begin(self, evidence: Evidence) -> Payload:
        self._evidence = evidence
        return Payload(self.belief.mean, self._no_matrices)

    def combine(self, own: Payload, inbox: Inbox) -> Payload:
        """x += h (K_i (y - C x) + gamma P sum_j (x_j - x)), with K_i = N P C' (R dt)^-1."""
        x = own.vectors
        disagreement = self._links.disagreement(inbox.vectors, x, self._consensus * inbox.heard)
        pull = self._correction * self._evidence.pull(x) + disagreement
        return Payload(x + self.covariance @ pull, own.matrices)
