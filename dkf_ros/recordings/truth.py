"""The truth in a CSV or TUM file, or in any bag."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dkf_ros.errors import InputError
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag, is_bag
from dkf_ros.recordings.bags.topics import find_namespace, missing_topics
from dkf_ros.recordings.bags.truth import own_samples, own_topics, pose_topics, topic_samples
from dkf_ros.recordings.csv.truth import csv_samples
from dkf_ros.recordings.files import File, existing
from dkf_ros.recordings.true_tracks import TrueState, TrueTracks
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import some

_log = logging.getLogger(__name__)


def read_truth(path: File, scenario: Scenario, topic: str | None = None) -> TrueTracks:
    """The whole file is checked before this returns. Raises InputError if it holds no truth.

    `topic` names any topic of a bag that holds a position, or such columns of a CSV file.
    """
    if topic and scenario.targets:
        raise InputError(f"{topic}: a topic of poses is the truth of one target. Give a CSV file")
    path = existing(path)
    if is_bag(path):
        with Bag(path) as bag:
            truth = _in_bag(bag, scenario, topic)
    else:
        truth = TrueTracks(_in_csv(path, scenario, topic), scenario)
    if not truth.names and scenario.targets:
        raise InputError(f"{path}: holds no true targets. Give a CSV file of time,target,x,y")
    if not truth.names:
        raise InputError(f"{path}: holds no true states. Add rows of time,x,y")
    if scenario.team and (missing := [n for n in scenario.team.robots if n not in truth.names]):
        problem = f"{path}: has no truth of {some(missing, 5)}, but of {some(truth.names, 5)}"
        if len(missing) == len(scenario.team.robots) and not scenario.has_targets:
            raise InputError(f"{problem}. Name the robots as the scenario does")
        _log.warning("%s. Only the robots that it names are scored", problem)
    return truth


def _in_csv(path: Path, scenario: Scenario, columns: str | None) -> Iterator[TrueState]:
    if columns:
        return _recognized(path, scenario, columns)
    try:
        return csv_samples(path, scenario)
    except InputError:
        if scenario.targets is None:
            with suppress(InputError):
                return _recognized(path, scenario, None)
        raise


def _recognized(path: Path, scenario: Scenario, columns: str | None) -> Iterator[TrueState]:
    from dkf_ros.recordings.drafting.truth import recognized_truth  # Few replays need all of that.

    return recognized_truth(path, scenario, columns)


def _in_bag(bag: Bag, scenario: Scenario, topic: str | None) -> TrueTracks:
    if topic:
        return TrueTracks(topic_samples(bag, layout.absolute(topic, ""), scenario), scenario)
    wanted = layout.TRUE_ROBOTS if scenario.team else layout.truth(scenario)
    topics = own_topics(bag, find_namespace(bag, [wanted.name]), scenario)
    if not topics and scenario.targets is None:
        choices = some(pose_topics(bag), 10)
        mend = f"Name the truth's with --truth-topic (these hold positions: {choices or 'none'})"
        raise missing_topics(bag, [f"/{wanted.name}"], mend)
    return TrueTracks(own_samples(bag, topics, scenario), scenario)


def recorded_truth(bag: Bag, topics: list[str], scenario: Scenario) -> TrueTracks:
    """That on this package's own topics. Another model may be tried on the same measurements, so
    a truth that does not fit is left out, with a warning."""
    try:
        return TrueTracks(own_samples(bag, topics, scenario), scenario)
    except InputError as error:
        _log.warning(error)
        return TrueTracks((), scenario)
