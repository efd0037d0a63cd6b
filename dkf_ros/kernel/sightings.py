# cython: language_level=3, annotation_typing=False, wraparound=False, initializedcheck=False
"""The inner loops of the robots' joint filter, whose sightings each depend on a few states."""

import numpy as np

from dkf_ros.kernel.weighing import LinearReading


class Sightings:
    """k sightings of m values: miss = slopes . (the errors of the states in `columns`) + noise.

    `columns` is (k, c), with -1 for no state; `slopes` is (k, m, c), and `miss` is (k, m).

    Attributes:
        rows, values: After `weigh`, (k m, n) and (k m,): the evidence, whitened and weighed.
        normalized, weights: After `weigh`, (k, m) and (k,): the innovations in deviations, and
            how much each sighting counts.
    """

    def __init__(self, columns: np.ndarray, slopes: np.ndarray, miss: np.ndarray) -> None:
        self._columns = columns
        self._slopes = slopes
        self._miss = miss
        self._reading = LinearReading(miss.shape[1], columns.shape[1])
        self._reading.size = miss.shape[1]
        self._spread = np.zeros((miss.shape[1], miss.shape[1]))

    def weigh(
        self,
        P: np.ndarray,
        ahead: np.ndarray,
        R: np.ndarray,
        placing: np.ndarray,
        shares: np.ndarray,
    ) -> None:
        """By Student's t, with no gate. Raises LinAlgError.

        The slopes were taken `ahead`, (n,), of the predicted mean. The noise is R, (k, m, m), of
        which only `shares`, (k,), are new, and `placing`, which is new each time.
        """
        count, size, reading = self._miss.shape[0], self._miss.shape[1], self._reading
        self._make_room(count, size, P.shape[0])
        for index in range(count):
            self._take(index, ahead)
            reading.predict_spread(P)
            for u in range(size):
                for v in range(size):
                    noise = R[index, u, v] + placing[index, u, v]
                    self._spread[u, v] = reading.R[u, v] = reading.spread[u, v] + noise
            excess = self._judge(index)
            self._take(index, ahead)
            for u in range(size):
                for v in range(size):
                    noise = (R[index, u, v] + excess * self._spread[u, v]) / shares[index]
                    reading.R[u, v] = noise + placing[index, u, v]
            reading.whiten()
            for v in range(size):
                self._values[index * size + v] = reading.H[v, reading.width]
                for k in range(reading.width):
                    self._rows[index * size + v, reading.support[k]] += reading.H[v, k]

    def _make_room(self, count: int, size: int, states: int) -> None:
        self.rows, self.values = np.zeros((count * size, states)), np.zeros(count * size)
        self.normalized, self.weights = np.zeros((count, size)), np.zeros(count)
        self._rows = self.rows
        self._values = self.values
        self._normalized = self.normalized
        self._weights = self.weights

    def _take(self, index: int, ahead: np.ndarray) -> None:
        reading, width = self._reading, 0
        for k in range(self._columns.shape[1]):
            if self._columns[index, k] >= 0:
                reading.support[width] = self._columns[index, k]
                for v in range(reading.size):
                    reading.H[v, width] = self._slopes[index, v, k]
                width += 1
        reading.width = width
        for v in range(reading.size):
            miss = self._miss[index, v]
            for k in range(width):
                miss += reading.H[v, k] * ahead[reading.support[k]]
            reading.H[v, width] = miss

    def _judge(self, index: int) -> float:
        """With the innovation's whole covariance as the reading's R. Gives its excess."""
        reading, squared = self._reading, 0.0
        reading.whiten()
        for v in range(reading.size):
            self._normalized[index, v] = reading.H[v, reading.width]
            squared += reading.H[v, reading.width] * reading.H[v, reading.width]
        excess = reading.excess_of(squared)
        self._weights[index] = 1 / (1 + excess)
        return excess


def sheared(P: np.ndarray, pivots: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The covariance once each error i has gained gains[i] times the error pivots[i]."""
    size = P.shape[0]
    result = np.empty((size, size))
    view = result
    for i in range(size):
        for j in range(i + 1):
            own = P[i, j] + gains[i] * P[pivots[i], j]
            swung = P[i, pivots[j]] + gains[i] * P[pivots[i], pivots[j]]
            view[i, j] = view[j, i] = own + gains[j] * swung
    return result
