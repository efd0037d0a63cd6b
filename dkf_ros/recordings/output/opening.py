"""The output that a path's ending asks for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

from dkf_ros.recordings.bags.writer import BagWriter
from dkf_ros.recordings.files import replacing
from dkf_ros.recordings.output.bag import BagOutput, BagTracks
from dkf_ros.recordings.output.base import Output
from dkf_ros.recordings.output.text import CsvOutput, CsvTracks, TumOutput, tum_paths
from dkf_ros.scenario.spec import Scenario


@contextmanager
def open_output(path: str | PathLike[str], scenario: Scenario) -> Iterator[Output]:
    """By the name's ending: `.csv`, `.tum` or `.txt`, and otherwise a bag's folder.

    A text file takes the place of an existing one only if the block ends without an exception.
    A bag is removed after an error, and kept after Ctrl-C.
    """
    path = Path(path).expanduser()
    with ExitStack() as stack:
        if path.suffix.lower() == ".csv":
            file = stack.enter_context(replacing(path))
            yield CsvTracks(file, scenario) if scenario.targets else CsvOutput(file, scenario)
        elif path.suffix.lower() in (".tum", ".txt"):
            files = [stack.enter_context(replacing(name)) for name in tum_paths(path, scenario)]
            yield TumOutput(files, scenario)
        else:
            bag = stack.enter_context(BagWriter(path, scenario))
            try:
                yield BagTracks(bag, scenario) if scenario.targets else BagOutput(bag, scenario)
            except Exception:
                bag.discard()
                raise
