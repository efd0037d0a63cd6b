"""SMDKF's steady information: the fixed point of (48) of Battilotti, Cacace and d'Angelo."""

import numpy as np

from dkf_ros.filters.setting import Setting
from dkf_ros.models.linalg import Array, gram, invert, symmetrize, transpose
from dkf_ros.models.motion import MotionModel
from dkf_ros.network.mixing import mix, repeated

_MOST_STEPS = 20_000
_SETTLED = 1e-12
# A node that keeps this much of its own information in a step, like a leaf of a large star, takes
# thousands of steps to settle. Now and then such nodes jump to their limits.
_SLOW_OWN_WEIGHT = 0.9
_JUMP_STEPS = range(30, 1000, 10)
_MOST_DOUBLINGS = 30


def smdkf_predicted_information(setting: Setting) -> Array:
    """Every node's (A P_inf A' + Q)^-1."""
    A, Q = setting.model.A, setting.model.Q
    network, rounds = setting.network, setting.options.rounds
    mixing = repeated(network, rounds)
    own_weights = (1 - network.links.into(network.link_weights)) ** rounds
    slow = own_weights > _SLOW_OWN_WEIGHT
    measured = len(network) * gram(setting.padded_rows)
    predicted = np.broadcast_to(invert(setting.prior.covariance), measured.shape)
    for step in range(_MOST_STEPS):
        previous, fused = predicted, mix(mixing, predicted + measured)
        predicted = invert(A @ invert(fused) @ A.T + Q)
        scale = np.sqrt(predicted.diagonal(axis1=1, axis2=2))
        if (np.abs(predicted - previous) <= _SETTLED * scale[:, :, None] * scale[:, None, :]).all():
            break
        if step in _JUMP_STEPS and slow.any():
            kept = own_weights[slow, None, None]
            predicted[slow] = _own_limits(setting.model, kept, fused[slow] - kept * previous[slow])
    return predicted


def _own_limits(model: MotionModel, kept: Array, gained: Array) -> Array:
    """The limit of V = (A (kept V + gained)^-1 A' + Q)^-1, for each node along the first axis.

    That is a Riccati equation for P = V^-1. Each pass doubles the steps that P has been through.
    """
    F, G, P = model.A.T / np.sqrt(kept), gained / kept, np.broadcast_to(model.Q, gained.shape)
    for _ in range(_MOST_DOUBLINGS):
        inverse = np.linalg.inv(np.eye(model.size) + G @ P)
        growth = transpose(F) @ P @ inverse @ F
        F, G, P = F @ inverse @ F, G + F @ inverse @ G @ transpose(F), P + growth
        if (growth.diagonal(0, 1, 2) <= _SETTLED * P.diagonal(0, 1, 2)).all():
            break
    return invert(symmetrize(P))
