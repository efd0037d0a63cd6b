"""Stability and steady covariance of x+ = F x + noise, by repeated squaring."""

import numpy as np

from dkf_ros.models.linalg import Array, symmetrize, transpose

# What has not died away after 2^36 steps counts as not stable: rounding error decides beyond.
_SQUARINGS = 36


def spectral_radius(F: Array) -> float:
    return float(np.abs(np.linalg.eigvals(F)).max(initial=0))


def _square(F: Array) -> Array:
    square = F @ F
    # Far corners of a banded matrix would otherwise turn subnormal, and slow every product down.
    square[np.abs(square) < 1e-100] = 0
    return square


def is_stable(F: Array) -> bool:
    """Whether the spectral radius is below 1; several times as fast as finding it."""
    for _ in range(_SQUARINGS):
        norm = np.linalg.norm(F)
        if norm < 0.5:
            return True
        if not norm < 1e100 or abs(np.trace(F)) > 2 * len(F):
            return False
        F = _square(F)
    return False


def steady_solution(F: Array, noise: Array) -> Array:
    """X = F X F' + noise, for a stable F. Takes leading batch axes."""
    for _ in range(_SQUARINGS + 8):
        noise = noise + F @ noise @ transpose(F)
        F = _square(F)
        if np.abs(F).max(initial=0) < 1e-9:
            break
    return symmetrize(noise)
