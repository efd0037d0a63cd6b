"""The output that a path's ending asks for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dkf_ros.recordings.bags.writer import BagWriter, check_new_bag
from dkf_ros.recordings.files import File, filling, replacing, replacing_all
from dkf_ros.recordings.output.bag import BagOutput
from dkf_ros.recordings.output.base import Output
from dkf_ros.recordings.output.text import CsvOutput, TumOutput, tum_paths
from dkf_ros.scenario.spec import Scenario

_TUM_ENDINGS = (".tum", ".txt")


def output_paths(path: File | None, scenario: Scenario) -> list[File]:
    """All that `open_output` would write."""
    if path and Path(path).suffix.lower() in _TUM_ENDINGS:
        return [*tum_paths(Path(path), scenario)]
    return [path] if path else []


@contextmanager
def open_output(path: File, scenario: Scenario) -> Iterator[Output]:
    """By the name's ending: `.csv`, `.tum` or `.txt`, and otherwise a bag's folder.

    It appears only if the block ends without an exception. A bag is kept after Ctrl-C too.
    """
    ending = Path(path).suffix.lower()
    if ending == ".csv":
        with replacing(path) as file:
            yield CsvOutput(file, scenario)
    elif ending in _TUM_ENDINGS:
        with replacing_all(output_paths(path, scenario)) as files:
            yield TumOutput(files, scenario)
    else:
        check_new_bag(path)
        with filling(path) as draft, BagWriter(draft, scenario) as bag:
            yield BagOutput(bag, scenario)
