"""Where a replay's estimates go: a CSV file, TUM trajectories or a bag."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import SECOND
from dkf_ros.inputs.outgoing import measurement_fields, odometry_fields
from dkf_ros.inputs.tracks import detections_messages, tracks_message
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.definitions import typestore
from dkf_ros.recordings.bags.writer import BagWriter
from dkf_ros.recordings.files import replacing
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE, own_message
from dkf_ros.scenario.spec import MEASUREMENT_MESSAGE, Scenario

TUM_NODES = 500  # Each has a file open


class Output(ABC):
    """Only a bag keeps the readings, the truth, the start and who heard whom."""

    def write_step(
        self, step: int, readings: Sequence[Reading], truth: Any, estimates: Sequence[Any]
    ) -> None:
        """`truth` is the true state, the true Tracks or None. Each node has an Estimate."""
        for reading in readings:
            self.write_reading(reading)
        if truth is not None:
            self.write_truth(step, truth)
        for node, (_, (mean, covariance), late_rounds) in enumerate(estimates):
            self.write_estimate(node, step, mean[:, 0], covariance, late_rounds)

    @abstractmethod
    def write_estimate(
        self, node: int, step: int, mean: Array, covariance: Array | None, late_rounds: int
    ) -> None:
        """`node` is an index in the network; `mean` is (n,) and `covariance` (n, n)."""

    def write_reading(self, reading: Reading) -> None:
        return

    def write_truth(self, step: int, state: Array) -> None:
        return

    def write_start(self, step: int) -> None:
        return

    def write_neighbours(self, node: int, step: int, names: Iterable[str]) -> None:
        return


@contextmanager
def open_output(path: str | PathLike[str], scenario: Scenario) -> Iterator[Output]:
    """By the name's ending: `.csv`, `.tum` or `.txt`, and otherwise a bag's folder.

    A text file takes the place of an existing one only if the block ends without an exception.
    A bag is removed after an error, and kept after Ctrl-C.
    """
    path = Path(path).expanduser()
    with ExitStack() as stack:
        if path.suffix.lower() == ".csv":
            yield (_CsvTracks if scenario.targets else _CsvOutput)(
                stack.enter_context(replacing(path)), scenario
            )
        elif path.suffix.lower() in (".tum", ".txt"):
            files = [stack.enter_context(replacing(name)) for name in _tum_paths(path, scenario)]
            yield _TumOutput(files, scenario)
        else:
            bag = stack.enter_context(BagWriter(path, scenario))
            try:
                yield (_BagTracks if scenario.targets else _BagOutput)(bag, scenario)
            except Exception:
                bag.discard()
                raise


def _seconds(stamp: int) -> str:
    """Exact, with no zeros at the end."""
    whole, part = divmod(abs(stamp), SECOND)
    return f"{'-' * (stamp < 0)}{whole}.{f'{part:09d}'.rstrip('0') or '0'}"


class _CsvOutput(Output):
    _keys: tuple[str, ...] = ("time", "node")

    def __init__(self, file: TextIO, scenario: Scenario) -> None:
        self._file, self._scenario = file, scenario
        names = scenario.model.state_names
        self._upper = np.triu_indices(len(names))
        pairs = (f"cov_{names[i]}_{names[j]}" for i, j in zip(*self._upper, strict=True))
        file.write(",".join([*self._keys, *names, *pairs]) + "\n")

    def write_estimate(
        self, node: int, step: int, mean: Array, covariance: Array | None, late_rounds: int
    ) -> None:
        self._write_row(step, [self._scenario.network.ids[node]], mean, covariance)

    def _write_row(self, step: int, keys: list[Any], mean: Array, covariance: Array | None) -> None:
        entries = (
            [""] * len(self._upper[0]) if covariance is None else covariance[self._upper].tolist()
        )
        time = _seconds(step * self._scenario.period_ns)
        self._file.write(",".join(map(str, [time, *keys, *mean.tolist(), *entries])) + "\n")


class _CsvTracks(_CsvOutput):
    _keys = ("time", "node", "target")

    def write_step(
        self, step: int, readings: Sequence[Reading], truth: Any, estimates: Sequence[Any]
    ) -> None:
        for node_id, (_, tracks, _) in zip(self._scenario.network.ids, estimates, strict=True):
            for name, *belief in zip(tracks.names, tracks.means, tracks.covariances, strict=True):
                self._write_row(step, [node_id, _text_cell(name)], *belief)


def _text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts as a formula does."""
    if re.match(r"\s*[-+=@]", text) and not re.fullmatch(r"-[0-9]+", text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;]', text) else text


def _tum_paths(path: Path, scenario: Scenario) -> list[Path]:
    if scenario.targets:
        raise InputError(f"{path}: a trajectory is of one target. Use .csv for several")
    if not scenario.model.positions:
        raise InputError(f"{path}: a trajectory needs positions. Set model.dimensions, or use .csv")
    if len(scenario.network) > TUM_NODES:
        raise InputError(f"{path}: trajectories are for up to {TUM_NODES} nodes. Use .csv")
    beside = scenario.namespaces if len(scenario.network) > 1 else ()
    return [path, *(path.with_name(f"{path.stem}_{name}{path.suffix}") for name in beside)]


class _TumOutput(Output):
    """Lines of `time x y z qx qy qz qw`. The first file repeats the first node's."""

    def __init__(self, files: list[TextIO], scenario: Scenario) -> None:
        self._files = [files[:2], *([file] for file in files[2:])]
        self._period, self._positions = scenario.period_ns, list(scenario.model.positions)

    def write_estimate(
        self, node: int, step: int, mean: Array, covariance: Array | None, late_rounds: int
    ) -> None:
        x, y, z = [*mean[self._positions].tolist(), 0.0, 0.0][:3]
        for file in self._files[node]:
            file.write(f"{_seconds(step * self._period)} {x} {y} {z} 0 0 0 1\n")


class _BagOutput(Output):
    def __init__(self, bag: BagWriter, scenario: Scenario) -> None:
        self._bag, self._scenario, self._types = bag, scenario, typestore().types
        for node, namespace in enumerate(scenario.namespaces):
            bag.add_topic(*layout.estimates(scenario, node))
            if layout.has_odometry(scenario):
                bag.add_topic(f"{namespace}/odometry", ODOMETRY_MESSAGE)
        for sensor in scenario.sensors:
            bag.add_topic(sensor.own_topic, own_message(sensor))

    def write_estimate(
        self, node: int, step: int, mean: Array, covariance: Array | None, late_rounds: int
    ) -> None:
        namespace = self._scenario.namespaces[node]
        topics = f"{namespace}/estimate", f"{namespace}/odometry"
        self._write_state(topics, step, mean, covariance, late_rounds)

    def write_truth(self, step: int, state: Array) -> None:
        self._bag.add_topic(*layout.TRUTH)
        if self._scenario.model.positions:
            self._bag.add_topic(*layout.TRUTH_ODOMETRY)
        self._write_state((layout.TRUTH.name, layout.TRUTH_ODOMETRY.name), step, state, None, 0)

    def write_reading(self, reading: Reading) -> None:
        name, *arrays = measurement_fields(self._scenario, reading)
        message = self._types[MEASUREMENT_MESSAGE](
            self._header(reading.stamp), name, *(np.array(array, dtype=float) for array in arrays)
        )
        self._bag.write(self._scenario.sensors[reading.sensor].own_topic, reading.stamp, message)

    def write_start(self, step: int) -> None:
        stamp = step * self._scenario.period_ns
        self._bag.add_topic(*layout.START)
        self._bag.write(layout.START.name, stamp, self._header(stamp))

    def write_neighbours(self, node: int, step: int, names: Iterable[str]) -> None:
        topic = layout.neighbours(self._scenario.namespaces[node])
        stamp = step * self._scenario.period_ns
        message = self._types[topic.message](self._header(stamp), sorted(names))
        self._bag.add_topic(*topic)
        self._bag.write(topic.name, stamp, message)

    def _header(self, stamp: int) -> Any:
        time = self._types["builtin_interfaces/msg/Time"](*divmod(stamp, SECOND))
        return self._types["std_msgs/msg/Header"](time, self._scenario.frame)

    def _write_state(
        self,
        topics: tuple[str, str],
        step: int,
        mean: Array,
        covariance: Array | None,
        late_rounds: int,
    ) -> None:
        stamp = step * self._scenario.period_ns
        header = self._header(stamp)
        estimate = self._types[layout.ESTIMATE_MESSAGE](
            header=header,
            step=step,
            state=np.array(mean, dtype=float).ravel(),
            covariance=np.array(() if covariance is None else covariance, dtype=float).ravel(),
            late_rounds=late_rounds,
        )
        self._bag.write(topics[0], stamp, estimate)
        if self._scenario.model.positions:
            self._bag.write(topics[1], stamp, self._odometry(header, mean, covariance))

    def _odometry(self, header: Any, mean: Array, covariance: Array | None) -> Any:
        def make(name: str, *fields: Any) -> Any:
            return self._types[f"geometry_msgs/msg/{name}"](*fields)

        fields = odometry_fields(self._scenario.model, mean, covariance)
        pose = make("Pose", make("Point", *fields.position), make("Quaternion", 0, 0, 0, 1))
        twist = make("Twist", make("Vector3", *fields.velocity), make("Vector3", 0, 0, 0))
        return self._types[ODOMETRY_MESSAGE](
            header,
            "target",
            make("PoseWithCovariance", pose, fields.pose_covariance),
            make("TwistWithCovariance", twist, fields.twist_covariance),
        )


class _BagTracks(_BagOutput):
    def write_step(
        self, step: int, readings: Sequence[Reading], truth: Any, estimates: Sequence[Any]
    ) -> None:
        scenario, bag, stamp = self._scenario, self._bag, step * self._scenario.period_ns
        for reading, message in detections_messages(self._make, scenario, readings):
            bag.write(scenario.sensors[reading.sensor].own_topic, reading.stamp, message)
        if truth is not None:
            bag.add_topic(*layout.TRUE_TRACKS)
            message = tracks_message(self._make, stamp, step, truth, 0)
            bag.write(layout.TRUE_TRACKS.name, stamp, message)
        for node, (_, tracks, late_rounds) in enumerate(estimates):
            message = tracks_message(self._make, stamp, step, tracks, late_rounds)
            bag.write(layout.estimates(scenario, node).name, stamp, message)

    def _make(self, kind: str, /, **fields: Any) -> Any:
        if "header" in fields:
            fields["header"] = self._header(fields["header"])
        return self._types[f"dkf_ros/msg/{kind}"](**fields)
