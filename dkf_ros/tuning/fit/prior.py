"""What is believed of the numbers before the recording: little, but that a family's are alike."""

from collections.abc import Container, Sequence

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.tuning.numbers import CALIBRATION, DRIFT_TIME, Family, Numbers

# In units of the prior's width: how far a family's numbers may lie apart, and lie off together.
_SPREADS = (0.03, 0.06, 0.12, 0.25, 0.5, 1, 2, 4, 10)
_WIDTHS = (1, 3, 10)
_HELD = 1e-3
# The widest spread is taken whose evidence is within this of the best, as a logarithm.
_TOLERATED = 1


def _possible_spreads(family: Family, clustered: Container[str]) -> list[float]:
    """`clustered` are the types of sensor whose common offset the target can mimic.

    It can then mimic most of any one's slow drift too, so the recording cannot say whose lasts
    longest. A fit that tried would trust some of them far more than the others, for no reason.
    """
    if family.kind == DRIFT_TIME and family.sensor_type in clustered:
        return [_SPREADS[0]]
    return [each for each in _SPREADS if each <= 1 or family.kind in CALIBRATION]


class Prior:
    """A Gaussian, in the free elements less `centre` and over `widths`.

    How alike each family is, is itself taken from the recording. So eight radios of one make pool
    their readings, and a ninth that differs is not pulled towards them.
    """

    def __init__(
        self,
        numbers: Numbers,
        free: Array,
        centre: Array,
        widths: Array,
        relative: Sequence[Sequence[int]],
    ) -> None:
        """In the families of `relative`, the mean stays at the centre."""
        self.centre, self.widths = centre[free], widths[free]
        places = np.cumsum(free) - 1
        families = numbers.families(free)
        self._members = [places[members] for members in families.values()]
        anchored = {index for members in relative for index in members}
        self._relative = [members[0] in anchored for members in families.values()]
        self._may_widen = [family.kind in CALIBRATION for family in families]
        open_families = (numbers.all[index].family for index in anchored)
        clustered = {family.sensor_type for family in open_families if family.is_placed}
        self._spreads = [_possible_spreads(family, clustered) for family in families]
        self._shapes = [(1.0, min(0.5, spreads[-1])) for spreads in self._spreads]
        self.precision = np.zeros((len(self.centre),) * 2)
        for family, shape in enumerate(self._shapes):
            self._set(family, *shape)

    def _set(self, family: int, width: float, spread: float) -> None:
        members = self._members[family]
        together = np.full((len(members),) * 2, 1 / len(members))
        common = _HELD if self._relative[family] else width
        block = (
            together / (len(members) * common**2) + (np.eye(len(members)) - together) / spread**2
        )
        self.precision[np.ix_(members, members)] = block
        self._shapes[family] = width, spread

    def standard(self, elements: Array) -> Array:
        return (elements - self.centre) / self.widths

    def log_density(self, at: Array) -> float:
        return float(-at @ self.precision @ at / 2)

    def adapt(self, at: Array, gradient: Array, information: Array) -> None:
        """To a log likelihood with this slope and curvature, all in standard units."""
        pull = gradient + information @ at

        def evidence(family: int, width: float, spread: float) -> float:
            self._set(family, width, spread)
            posterior = information + self.precision
            shrunk = np.linalg.slogdet(posterior)[1] - np.linalg.slogdet(self.precision)[1]
            return float(pull @ np.linalg.solve(posterior, pull) - shrunk) / 2

        for family, members in enumerate(self._members):
            width, spread = self._shapes[family]
            if len(members) > 1:
                spreads = self._spreads[family]
                found = np.array([evidence(family, width, each) for each in spreads])
                spread = spreads[np.flatnonzero(found >= found.max() - _TOLERATED)[-1]]
            if self._may_widen[family]:
                width = _WIDTHS[int(np.argmax([evidence(family, w, spread) for w in _WIDTHS]))]
            self._set(family, width, spread)
