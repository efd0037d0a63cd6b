# cython: language_level=3, annotation_typing=False, wraparound=False, initializedcheck=False
"""One linear reading along axes in which its values are independent, and how much it counts.

This is `models.weighing.weigh`, for one reading at a time.
"""

import math

import numpy as np

_TAIL_DEGREES = 4.0  # Of Student's t, which a reading's noise follows under a gate
_GROSS = 9.0  # Of a gate's bound: a reading that is further out is not used at all
_MOST_SWEEPS = 30
_NEGLIGIBLE = 1e-16
_INFINITY = float("inf")


class LinearReading:
    """miss = H (x - the prediction) + noise of covariance R.

    Attributes:
        size, width: How many values it has, and how many states they depend on.
        support: Which states those are.
        H: (size, width), and the miss in column `width`.
        variances: After `weigh`, of each miss, in units of its own noise.
        squared, excess: After `weigh`, the innovation in squared deviations, and the share by
            which its variance is to grow: infinite for a reading that is not used.
        units: After `weigh`, the logarithm of the determinant of R.
    """

    def __init__(self, most_values: int, most_states: int) -> None:
        self.size = self.width = 0
        self.support = np.zeros(most_states, np.intp)
        self.H = np.zeros((most_values, most_states + 1))
        self.R = np.zeros((most_values, most_values))
        self.variances = np.zeros(most_values)
        self.spread = np.zeros((most_values, most_values))
        self.squared = self.excess = self.units = 0.0

    def weigh(self, P: np.ndarray, bound: float) -> None:
        """`bound` is the gate on `squared`, and is infinite where there is none."""
        self.whiten()
        self.predict_spread(P)
        self._diagonalize()
        squared = 0.0
        for v in range(self.size):
            self.variances[v] = math.fabs(self.spread[v, v]) + 1
            squared += self.H[v, self.width] * self.H[v, self.width] / self.variances[v]
        self.squared = squared
        if bound == _INFINITY:
            self.excess = 0.0
        elif squared <= _GROSS * bound:
            self.excess = self.excess_of(squared)
        else:
            self.excess = _INFINITY

    def excess_of(self, squared: float) -> float:
        return max(squared - self.size, 0.0) / (_TAIL_DEGREES + self.size)

    def predict_spread(self, P: np.ndarray) -> None:
        """spread = H P H'."""
        for u in range(self.size):
            for v in range(u + 1):
                self.spread[u, v] = self.spread[v, u] = 0.0
            for i in range(self.width):
                shared = 0.0
                for j in range(self.width):
                    shared += P[self.support[i], self.support[j]] * self.H[u, j]
                for v in range(u + 1):
                    self.spread[u, v] += shared * self.H[v, i]
                    self.spread[v, u] = self.spread[u, v]

    def whiten(self) -> None:
        """H = L^-1 H, where L L' = R. L takes R's place."""
        self.units = 0.0
        for u in range(self.size):
            for v in range(u + 1):
                rest = self.R[u, v]
                for k in range(v):
                    rest -= self.R[u, k] * self.R[v, k]
                if v < u:
                    self.R[u, v] = rest / self.R[v, v]
                elif rest > 0:
                    self.R[u, u] = math.sqrt(rest)
                    self.units += math.log(rest)
                else:
                    raise np.linalg.LinAlgError("a reading's noise is not positive definite")
            scale = 1 / self.R[u, u]
            for i in range(self.width + 1):
                rest = self.H[u, i]
                for v in range(u):
                    rest -= self.R[u, v] * self.H[v, i]
                self.H[u, i] = rest * scale

    def _diagonalize(self) -> None:
        """Jacobi's rotations, of H P H' and of the values with it."""
        for _sweep in range(_MOST_SWEEPS):
            done = True
            for u in range(1, self.size):
                for v in range(u):
                    scale = (1 + math.fabs(self.spread[u, u])) * (1 + math.fabs(self.spread[v, v]))
                    if math.fabs(self.spread[u, v]) > _NEGLIGIBLE * math.sqrt(scale):
                        self._rotate(u, v)
                        done = False
            if done:
                return

    def _rotate(self, u: int, v: int) -> None:
        off = self.spread[u, v]
        ratio = (self.spread[v, v] - self.spread[u, u]) / (2 * off)
        tan = math.copysign(1.0, ratio) / (math.fabs(ratio) + math.hypot(1.0, ratio))
        cos = 1 / math.sqrt(1 + tan * tan)
        sin = tan * cos
        for k in range(self.size):
            if k != u and k != v:
                one, other = self.spread[u, k], self.spread[v, k]
                self.spread[u, k] = self.spread[k, u] = cos * one - sin * other
                self.spread[v, k] = self.spread[k, v] = sin * one + cos * other
        self.spread[u, u] -= tan * off
        self.spread[v, v] += tan * off
        self.spread[u, v] = self.spread[v, u] = 0.0
        for i in range(self.width + 1):
            one, other = self.H[u, i], self.H[v, i]
            self.H[u, i] = cos * one - sin * other
            self.H[v, i] = sin * one + cos * other
