"""Latitude, longitude and altitude to east, north and up, on the WGS 84 ellipsoid."""

from math import cos, hypot, isfinite, isnan, nan, radians, sin, sqrt

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.items import XYZ, Content
from dkf_ros.models.linalg import Array
from dkf_ros.scenario.spec import Datum

_EQUATORIAL_RADIUS = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def _earth_centred(place: Datum) -> Array:
    latitude, longitude = radians(place.latitude), radians(place.longitude)
    normal = _EQUATORIAL_RADIUS / sqrt(1 - _ECCENTRICITY_SQUARED * sin(latitude) ** 2)
    from_axis = (normal + place.altitude) * cos(latitude)
    along_axis = (normal * (1 - _ECCENTRICITY_SQUARED) + place.altitude) * sin(latitude)
    return np.array([from_axis * cos(longitude), from_axis * sin(longitude), along_axis])


def east_north_up(place: Datum, datum: Datum) -> Array:
    latitude, longitude = radians(datum.latitude), radians(datum.longitude)
    east = [-sin(longitude), cos(longitude), 0]
    north = [-sin(latitude) * cos(longitude), -sin(latitude) * sin(longitude), cos(latitude)]
    up = [cos(latitude) * cos(longitude), cos(latitude) * sin(longitude), sin(latitude)]
    return np.array([east, north, up]) @ (_earth_centred(place) - _earth_centred(datum))


class Fixes:
    """One receiver's fixes, as positions about the datum."""

    def __init__(self, datum: Datum) -> None:
        self._datum = datum
        self.altitude: float | None = None  # The last that it gave
        c, s = cos(datum.heading), sin(datum.heading)
        self._turn = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]) if datum.heading else None

    def content(
        self, latitude: float, longitude: float, altitude: float, covariance: Array | None = None
    ) -> Content:
        """The height is NaN where the altitude is. The covariance is of east, north and up."""
        if isnan(latitude) or isnan(longitude):
            raise RefusedError("not_finite", "its latitude or longitude is not a number")
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise RefusedError(
                "out_of_range",
                f"{latitude:g}, {longitude:g} is no place in degrees. If the receiver counts in "
                "another unit, say so, as in `units: 1e-7 deg`",
            )
        # A receiver with no position yet, or a message left at its defaults, says 0, 0.
        if latitude == longitude == 0 and hypot(self._datum.latitude, self._datum.longitude) > 1:
            raise RefusedError("no_fix", "the receiver has no fix")
        # Away from the datum, east and north grow with the altitude, so the last known one stands.
        self.altitude = altitude if isfinite(altitude) else self.altitude
        assumed = self._datum.altitude if self.altitude is None else self.altitude
        position = east_north_up(Datum(latitude, longitude, assumed), self._datum)
        if not isfinite(altitude):
            position[2] = nan
        return Content(position, covariance, XYZ, self._turn)
