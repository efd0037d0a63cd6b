"""A recording of any kind, as readings in order of time."""

import logging
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import itemgetter

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.sensors import Reading
from dkf_ros.recordings.bags.bag import Bag, is_bag
from dkf_ros.recordings.bags.readings import BagInputs
from dkf_ros.recordings.bags.truth import own_topics
from dkf_ros.recordings.csv.empty_scans import empty_scans
from dkf_ros.recordings.csv.readings import read_csv_inputs
from dkf_ros.recordings.files import File, existing
from dkf_ros.recordings.spool import Item, ReadingSpool
from dkf_ros.recordings.true_tracks import TrueTracks
from dkf_ros.recordings.truth import read_truth, recorded_truth
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import some

_BATCH = 1000


class Recording:
    """A context manager. The file is read, checked and sorted when this is made.

    Attributes:
        first_stamp: Of the earliest input, in nanoseconds.
        last_stamp: Of the latest.
        count: The number of inputs.
        start_step: The step at which a recorded network started from the prior, if the bag says.
    """

    def __init__(self, path: File, scenario: Scenario) -> None:
        self.path, self._scenario = existing(path), scenario
        self.first_stamp = self.last_stamp = self.count = 0
        self.start_step: int | None = None
        self._heard: set[int] = set()
        self._inputs = ReadingSpool()
        self._bag: Bag | None = None
        try:
            if is_bag(self.path):
                self._read_bag()
            else:
                self._add(read_csv_inputs(self.path, scenario))
                self._check_where(scenario.sensors)
                if any(sensor.scanning for sensor in scenario.sensors):
                    self._add(list(empty_scans(self.inputs(), scenario)))
            if not self.count:
                raise InputError(
                    f"{path}: holds no measurement for the sensors of {scenario.name}. "
                    "Give a recording that does"
                )
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._inputs.close()
        if self._bag is not None:
            self._bag.close()

    def inputs(self) -> Iterator[Reading | Refusal]:
        """In order of stamp. Each call starts afresh."""
        return map(itemgetter(1), self._inputs)

    def truth(self, path: File | None = None, topic: str | None = None) -> TrueTracks:
        """That in another file or on a topic, if one is named, or else any that this one holds."""
        if path or topic:
            return read_truth(path or self.path, self._scenario, topic)
        if self._bag is None:
            return TrueTracks((), self._scenario)
        topics = own_topics(self._bag, self._namespace, self._scenario)
        return recorded_truth(self._bag, topics, self._scenario)

    def _read_bag(self) -> None:
        self._bag = Bag(self.path)
        source = BagInputs(self._bag, self._scenario)
        self.start_step, self._namespace = source.start_step, source.namespace
        self._add(source.items())
        self._check_where(source.sensors)

    def _check_where(self, sensors: Iterable[SensorSpec]) -> None:
        idle = [each.label for each in sensors if each.feed.where and each.index not in self._heard]
        if idle:
            problem = f"{self.path}: nothing in it fits the `where` of {some(idle, 5)}"
            if not self.count:
                raise InputError(f"{problem}. dkf init lists the ids that it holds")
            logging.getLogger(__name__).warning(problem)

    def _add(self, items: Iterable[Item]) -> None:
        source = iter(items)
        while batch := list(islice(source, _BATCH)):
            stamps = [item.stamp for item in batch]
            known = (self.first_stamp, self.last_stamp) if self.count else ()
            self.first_stamp, self.last_stamp = min([*stamps, *known]), max([*stamps, *known])
            self.count += len(batch)
            self._heard.update(item.sensor for item in batch)
            self._inputs.extend(zip(stamps, batch, strict=True))


def open_recording(path: File, scenario: Scenario) -> Recording:
    """A ROS 2 bag (a folder or one file), a ROS 1 bag, a CSV file or a folder of them.

    Raises InputError.
    """
    return Recording(path, scenario)
