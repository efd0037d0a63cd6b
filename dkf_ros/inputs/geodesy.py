"""Latitude, longitude and altitude to east, north and up, on the WGS 84 ellipsoid."""

from math import cos, radians, sin, sqrt

import numpy as np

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
