"""A truth in a CSV file whose columns go by other names than the states'."""

import logging
from collections.abc import Iterator
from pathlib import Path

from dkf_ros.errors import InputError
from dkf_ros.recordings.describing.csv import describe_csv
from dkf_ros.recordings.drafting.inventory import Inventory
from dkf_ros.recordings.drafting.measure import readings_of
from dkf_ros.recordings.true_tracks import TrueState, true_position
from dkf_ros.scenario.spec import Scenario


def recognized_truth(path: Path, scenario: Scenario, columns: str | None) -> Iterator[TrueState]:
    """By whatever `dkf init` would take for a position. Raises InputError unless there is one.

    `columns` is the word that their names share, such as gt for gt_x and gt_y.
    """
    datum = scenario.datum._asdict() if scenario.datum else None
    described = describe_csv(path)
    truth = Inventory(described, datum=datum).truth(columns)
    if not truth.is_vector or not truth.is_one_track:
        raise InputError(f"{path}: {truth.source} is not the position of one target")
    if truth.is_fix and datum is None:
        raise InputError(f"{path}: has latitudes, so the scenario needs a datum")
    for doubt in (*(each for stream in described.streams for each in stream.doubts), *truth.doubts):
        logging.getLogger(__name__).warning("%s, as the truth: %s", path, doubt)
    return (true_position(each, scenario.model) for each in readings_of(described, truth, datum))
