"""A position or a velocity from its message's frame onto the sensor's axes of the scenario's."""

from math import isfinite, nan

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.geometry import along_axes
from dkf_ros.inputs.items import XYZ, Content
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.scenario.spec import SensorSpec, Transform

UNKNOWN_HEIGHT_VARIANCE = 1e10
_CLEARLY_MORE = 3  # Times


def offset_undoes_scale(origin: Array, sensor: SensorSpec) -> bool:
    """Earlier releases scaled about the scenario's origin, and tuned an offset to undo that."""
    if set(sensor.feed.scale) == {1} or sensor.model.R is None:
        return False
    offset, noise = sensor.model.offset[:, 0], np.sqrt(sensor.model.R.trace())
    left = np.linalg.norm(offset + (np.array(sensor.feed.scale) - 1) * origin)
    return bool(np.linalg.norm(offset) > _CLEARLY_MORE * max(left, noise))


def scale_of(sensor: SensorSpec) -> Array:
    """Along x, y and z. An axis that the sensor does not have gets the mean of the others."""
    given = sensor.feed.scale
    scale = np.full(3, sum(given) / len(given))
    scale[list(sensor.axes)] = given
    return scale


def in_frame(
    content: Content,
    transform: Transform | None,
    sensor: SensorSpec,
    axes: tuple[int, ...] | None = None,
) -> tuple[Array, Array | None]:
    """A position's or a velocity's values along the sensor's axes of the scenario's frame."""
    axes, given = axes or sensor.axes, list(content.axes)
    vector, covariance = content.values, content.covariance
    if content.axes != XYZ and given:
        vector = np.full(3, nan)
        vector[given] = content.values
        if covariance is not None:
            covariance = np.zeros((3, 3))
            covariance[np.ix_(given, given)] = content.covariance
    rotation = content.turn
    if transform is not None:
        rotation = transform.rotation if rotation is None else transform.rotation @ rotation
    if given:
        # The model multiplies the state by the scale, which truly acts in the sensor's own frame.
        scale = scale_of(sensor)
        if rotation is not None:
            rotation = rotation * (scale[:, None] / scale)
        values, covariance = along_axes(vector, covariance, rotation, axes)
        if transform is not None and sensor.model.type.is_point:
            values = values + (scale * transform.translation)[list(axes)]
        if len(given) == 3 or np.isfinite(values).all() or not np.isfinite(content.values).all():
            return values, covariance
    raise RefusedError(
        "wrong_frame",
        "its values are too few, or not a position or velocity, so they cannot be turned into the "
        "scenario's frame. Publish them in that frame",
    )


def without_unknown_height(
    values: Array, covariance: Array | None, sensor: SensorSpec
) -> tuple[Array, Array | None]:
    """A height that is NaN becomes one that says nothing, so that x and y are still used."""
    height = sensor.axes.index(2)
    if isfinite(values[height]) and (covariance is None or covariance[height, height] >= 0):
        return values, covariance
    if (own := sensor.model.R if covariance is None else covariance) is None:
        return values, None
    if not np.delete(own.diagonal(), height).any() and sensor.model.R is not None:
        own = sensor.model.R
    values, covariance = values.copy(), own.copy()
    values[height] = covariance[height, :] = covariance[:, height] = 0
    covariance[height, height] = UNKNOWN_HEIGHT_VARIANCE
    return values, covariance


def known_values(reading: Reading) -> Array:
    """With NaN for a height that its message did not have."""
    variances = 0 if reading.covariance is None else reading.covariance.diagonal()
    return np.where(variances >= UNKNOWN_HEIGHT_VARIANCE, nan, reading.values)
