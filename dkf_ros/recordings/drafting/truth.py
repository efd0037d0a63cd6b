"""A truth in a CSV file whose columns go by other names than the states'."""

import logging
from collections.abc import Iterator
from math import nan
from pathlib import Path

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.vectors import UNKNOWN_HEIGHT_VARIANCE
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.recordings.describing.csv import describe_csv
from dkf_ros.recordings.drafting.measure import readings_of
from dkf_ros.recordings.drafting.survey import Survey
from dkf_ros.scenario.spec import Scenario


def true_positions(
    path: Path, columns: str | None, scenario: Scenario
) -> Iterator[tuple[int, Array]]:
    """Stamps, with x, y and any z. Raises InputError unless the file has one such track.

    `columns` is the word that their names share, such as gt for gt_x and gt_y.
    """
    datum = scenario.datum._asdict() if scenario.datum else None
    described = describe_csv(path)
    truth = Survey(described, datum=datum).truth(columns)
    if not truth.is_vector or truth.tracks != [truth]:
        raise InputError(f"{path}: {truth.source} is not the position of one target")
    if truth.is_fix and datum is None:
        raise InputError(f"{path}: has latitudes, so the scenario needs a datum")
    for doubt in (*(each for stream in described.streams for each in stream.doubts), *truth.doubts):
        logging.getLogger(__name__).warning("%s, as the truth: %s", path, doubt)
    return ((each.stamp, _position(each)) for each in readings_of(described, truth, datum))


def _position(reading: Reading) -> Array:
    variances = 0 if reading.covariance is None else reading.covariance.diagonal()
    return np.where(variances < UNKNOWN_HEIGHT_VARIANCE, reading.values, nan)
