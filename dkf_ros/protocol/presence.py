"""Whether a node's estimate of its one target still rests on readings."""

from collections import deque
from statistics import median

import numpy as np

from dkf_ros.models.gaussian import UNKNOWN_VARIANCE
from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel

_LEAST_SILENCE = 3.0  # Seconds without news, after which the target is lost
_GAPS_OF_SILENCE = 3  # Or so many of the usual gaps between news, if that is longer
_LEAST_GAIN = 1e-9  # The share of the predicted variance that is more than rounding


class Presence:
    """The target is found at the first news of it, and lost when that has stopped for long.

    The news may be any node's reading. It shows as a smaller variance than was predicted, except
    where the gain is fixed. Such a filter says which is its newest reading.

    Attributes:
        deviation: Of the position, in metres. None while nothing is known of it.
    """

    def __init__(self, model: MotionModel, prior_covariance: Array) -> None:
        self._period, self._prior = model.period, prior_covariance
        rows = np.eye(model.size)[list(model.positions) or slice(None)]
        # A trace over these rows, now and a step later, is a weighted sum of the covariance.
        now = rows.T @ rows
        self._traces = np.array([now.ravel(), (model.A.T @ now @ model.A).ravel()])
        self._noise = float(np.vdot(now, model.Q))
        self._gaps: deque[int] = deque(maxlen=5)
        self.restart()

    def restart(self) -> None:
        self._predicted = float(self._traces[1] @ self._prior.ravel()) + self._noise
        self._news: int | None = None
        self._newest_reading = self._step = -np.inf
        self.deviation: float | None = None

    def note(self, step: int, covariance: Array, newest_reading: float | None) -> None:
        """At the end of each step. `newest_reading` is a step, where the filter keeps that."""
        variance, moved = self._traces.dot(covariance.ravel()).tolist()
        is_known = variance < UNKNOWN_VARIANCE / 100
        if newest_reading is None:
            has_news = variance < (1 - _LEAST_GAIN) * self._predicted
        else:
            has_news, self._newest_reading = newest_reading > self._newest_reading, newest_reading
        if has_news and is_known:
            if self._news is not None:
                self._gaps.append(step - self._news)
            self._news = step
        self._step, self._predicted = step, moved + self._noise
        self.deviation = abs(variance) ** 0.5 if is_known else None

    @property
    def silence(self) -> float | None:
        """Seconds since the last news. None if there has been none."""
        return None if self._news is None else (self._step - self._news) * self._period

    @property
    def is_lost(self) -> bool:
        if (silence := self.silence) is None:
            return False
        usual_gap = median(self._gaps or [1]) * self._period
        return self.deviation is None or silence > max(_LEAST_SILENCE, _GAPS_OF_SILENCE * usual_gap)

    @property
    def is_followed(self) -> bool:
        return self._news is not None and not self.is_lost
