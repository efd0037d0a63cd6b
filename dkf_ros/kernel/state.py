# cython: language_level=3, annotation_typing=False, wraparound=False, initializedcheck=False
"""A Gaussian belief that is changed in place, by a prediction or by one value at a time."""

import math

import numpy as np

from dkf_ros.kernel import rows as layout

_VARIANCE, _DECAY, _AXES, _TURNS = layout.VARIANCE, layout.DECAY, layout.AXES, layout.TURNS
# A state's variance, given the later ones, is mostly rounding error below this share of its own.
_LEAST_PIVOT = 1e-13
_LEAST_FOLDED = 0.1  # The share of its variance that a fold leaves at least
_PI = 3.141592653589793
_INFINITY = float("inf")


class State:
    """The model's `visible` states, and behind them hidden ones that each move alone.

    Attributes:
        h: The row of the value that `condition` takes next, in the columns that `support` lists.
        correction: What the values since `begin_update` add to the mean.
        miss, spread: The latest value's innovation, and the variance of its prediction.
    """

    def __init__(self, visible: int, vectors: np.ndarray) -> None:
        """`vectors` has a row for the position and one for the velocity: their x, y, z states."""
        self.visible = visible
        self._vectors = vectors
        self.A = np.zeros((visible, visible))
        self.Q = np.zeros((visible, visible))
        self.size = self.capacity = 0
        self.factored = False
        self.miss = self.spread = 0.0

    def hold(self, mean: np.ndarray, covariance: np.ndarray, hidden: np.ndarray) -> None:
        """`hidden` is the table that `rows` describes."""
        self.mean = mean
        self.P = covariance
        self.hidden = hidden
        self.size = mean.shape[0]
        if self.size > self.capacity:
            self.capacity = self.size
            self.h = np.zeros(self.size)
            self.support = np.zeros(self.size, np.intp)
            self.correction = np.zeros(self.size)
            self._gain = np.zeros(self.size)
            self._other = np.zeros(self.size)
            self._product = np.zeros((self.visible, self.size + 1))

    def predict(self, seconds: float) -> None:
        """x = A x and P = A P A' + Q, and each hidden state as a Gauss-Markov process."""
        n, size = self.visible, self.size
        for i in range(n):
            for j in range(size + 1):
                self._product[i, j] = 0.0
            for k in range(n):
                a = self.A[i, k]
                if a != 0:
                    self._product[i, size] += a * self.mean[k, 0]
                    for j in range(size):
                        self._product[i, j] += a * self.P[k, j]
        for i in range(n):
            self.mean[i, 0] = self._product[i, size]
            for j in range(i + 1):
                total = self.Q[i, j]
                for k in range(n):
                    total += self._product[i, k] * self.A[j, k]
                self.P[i, j] = self.P[j, i] = total
        self._decay(seconds)

    def _decay(self, seconds: float) -> None:
        n = self.visible
        for i in range(n, self.size):
            kept = math.exp(-seconds * self.hidden[i - n, _DECAY])
            self._other[i] = kept
            self.mean[i, 0] *= kept
            for j in range(n):
                self.P[i, j] = self.P[j, i] = kept * self._product[j, i]
            for j in range(n, i + 1):
                self.P[i, j] = self.P[j, i] = kept * self._other[j] * self.P[i, j]
            self.P[i, i] += self.hidden[i - n, _VARIANCE] * (1 - kept * kept)

    def begin_update(self, stiff: bool) -> None:
        """A `stiff` update shrinks a variance so much that subtracting would lose its digits. It
        works on the factors of P = U D U', which stand in P's upper triangle meanwhile."""
        for i in range(self.size):
            self.correction[i] = 0.0
        self.factored = stiff
        if stiff:
            self._factor()

    def condition(self, count: int, miss: float, noise: float) -> None:
        """On one value, whose row has `count` entries, and which was `miss` from what was expected
        before the update. With infinite `noise` it is only judged."""
        for k in range(count):
            miss -= self.h[k] * self.correction[self.support[k]]
        self.miss = miss
        if self.factored:
            self._condition_factors(count, noise)
        else:
            self._condition_covariance(count, noise)
        if not 0 <= self.spread < _INFINITY:
            raise np.linalg.LinAlgError("the covariance is not finite")
        step = miss / (self.spread + noise)
        for i in range(self.size):
            self.correction[i] += self._gain[i] * step

    def end_update(self) -> None:
        for i in range(self.size):
            self.mean[i, 0] += self.correction[i]
        if self.factored:
            self._multiply_out()
        else:
            for i in range(self.size):
                for j in range(i):
                    self.P[j, i] = self.P[i, j]
        if self.size > self.visible:
            for axis in range(3):
                self._keep_turn_unknown(axis)

    def _keep_turn_unknown(self, axis: int) -> None:
        """The invariant form: every error gains the places' turn t = w . x times its correction,
        turned a quarter. So P = (I + d w') P (I + d w')'.

        Otherwise tangents that were taken at different estimates would seem to reveal the turn.
        """
        n, size, first, second = self.visible, self.size, (axis + 1) % 3, (axis + 2) % 3
        is_turning = False
        for k in range(n, size):
            is_turning = is_turning or self.hidden[k - n, _TURNS + axis] != 0
        if not is_turning or max(first, second) >= self._vectors.shape[1]:
            return
        variance = 0.0
        for i in range(size):
            self._other[i] = self._gain[i] = 0.0
            for k in range(n, size):
                self._gain[i] += self.P[i, k] * self.hidden[k - n, _TURNS + axis]
        for k in range(self._vectors.shape[0]):
            self._turn_correction(self._vectors[k, first], self._vectors[k, second])
        for k in range(n, size):
            variance += self._gain[k] * self.hidden[k - n, _TURNS + axis]
            if self.hidden[k - n, _AXES] > max(first, second):
                self._turn_correction(k + first, k + second)
        for i in range(size):
            own = self._gain[i] + variance * self._other[i]
            for j in range(i + 1):
                gained = self._other[i] * self._gain[j] + own * self._other[j]
                self.P[i, j] = self.P[j, i] = self.P[i, j] + gained

    def _turn_correction(self, i: int, j: int) -> None:
        self._other[i] = -self.correction[j]
        self._other[j] = self.correction[i]

    def _condition_covariance(self, count: int, noise: float) -> None:
        """P = P - P h' h P / (h P h' + r), in the lower triangle until the update ends."""
        size, spread = self.size, 0.0
        for i in range(size):
            total = 0.0
            for k in range(count):
                j = self.support[k]
                total += self.P[max(i, j), min(i, j)] * self.h[k]
            self._gain[i] = total
        for k in range(count):
            spread += self.h[k] * self._gain[self.support[k]]
        self.spread = math.fabs(spread)
        share = 1 / (self.spread + noise)
        for i in range(size):
            gain = share * self._gain[i]
            for j in range(i + 1):
                self.P[i, j] -= gain * self._gain[j]

    def _condition_factors(self, count: int, noise: float) -> None:
        """The same, by Bierman's update of U and D."""
        spread = 0.0
        for j in range(self.size):
            f = 0.0
            for k in range(count):
                if self.support[k] <= j:
                    f += self.h[k] * (1.0 if self.support[k] == j else self.P[self.support[k], j])
            self._gain[j] = v = self.P[j, j] * f
            before = spread + noise
            spread += f * v
            if noise < _INFINITY:
                self.P[j, j] *= before / (spread + noise)
            pull = f / before
            for i in range(j):
                u = self.P[i, j]
                self.P[i, j] = u - self._gain[i] * pull
                self._gain[i] += u * v
        self.spread = spread

    def _factor(self) -> None:
        for j in range(self.size - 1, -1, -1):
            pivot = self.P[j, j]
            least = _LEAST_PIVOT * pivot
            for k in range(j + 1, self.size):
                pivot -= self.P[k, k] * self.P[j, k] * self.P[j, k]
            self.P[j, j] = pivot = max(pivot, least, 0.0)
            for i in range(j):
                total = self.P[i, j]
                for k in range(j + 1, self.size):
                    total -= self.P[k, k] * self.P[i, k] * self.P[j, k]
                self.P[i, j] = total / pivot if pivot > 0 else 0.0

    def _multiply_out(self) -> None:
        for i in range(self.size):
            for j in range(i, self.size):
                total = self.P[j, j] if i == j else self.P[i, j] * self.P[j, j]
                for k in range(j + 1, self.size):
                    total += self.P[i, k] * self.P[k, k] * self.P[j, k]
                self.P[i, j] = self.P[j, i] = total
            # A direction that is still vague would otherwise leave P indefinite by rounding.
            self.P[i, i] *= 1 + _LEAST_PIVOT

    def fold(self, side: np.ndarray) -> None:
        """Move what lies behind a plane to its mirror image, as `models.mirror.Side` explains.

        The rows of `side` are the plane's normal, the same among the velocities, and its offset.
        """
        n, height, variance = self.visible, -side[2, 0], 0.0
        for i in range(n):
            height += side[0, i] * self.mean[i, 0]
            for j in range(n):
                variance += side[0, i] * self.P[i, j] * side[0, j]
        deviation = math.sqrt(math.fabs(variance))
        if height >= deviation or deviation == 0:
            return
        ratio, sign = math.fabs(height) / deviation, 1.0 if height >= 0 else -1.0
        folded = math.sqrt(2 / _PI) * math.exp(-ratio * ratio / 2)
        folded += ratio * math.erf(ratio / math.sqrt(2.0))
        shrink = math.sqrt(max(1 - (folded - ratio) * (folded + ratio), _LEAST_FOLDED))
        for i in range(n):
            for j in range(n):
                self.A[i, j] = (sign - 1) * side[1, i] * side[1, j]
                self.A[i, j] += (sign * shrink - 1) * side[0, i] * side[0, j]
                self.Q[i, j] = 0.0
            self.A[i, i] += 1
        self.predict(0.0)
        shift = folded * deviation - height - (sign * shrink - 1) * (height + side[2, 0])
        for i in range(n):
            self.mean[i, 0] += shift * side[0, i]
