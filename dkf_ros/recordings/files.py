"""The files that a user names: finding an input, and writing an output without losing another."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TextIO

from dkf_ros.errors import InputError
from dkf_ros.recordings.bags.installed import FOLDER_VARIABLE
from dkf_ros.scenario.load import find_scenario
from dkf_ros.scenario.spec import Scenario

File = str | PathLike[str]
_BAG_METADATA = "metadata.yaml"
_BAG_STORAGE = (".mcap", ".db3", ".zstd")
_WRITE_FAILURES = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT, errno.EIO, errno.EROFS)


def existing(path: File) -> Path:
    found = Path(path).expanduser()
    try:
        found.stat()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{path}: {reason.lower()}. Give a bag or a CSV file") from None
    return found


def check_outputs(
    outputs: Iterable[File | None],
    inputs: Iterable[File | Scenario | None],
) -> None:
    """Raises InputError if an output is an input under any name, or is inside a recording.

    Args:
        outputs: All that a command will write. None and "" stand for an option not given.
        inputs: All that it reads. A folder is a recording, and a Scenario stands for its file.
            The user's message definitions count too.
    """
    read = [path for given in inputs if given for path in _paths_of(given)]
    taken = set()
    for output in filter(None, outputs):
        target = _real(output)
        if target in taken:
            raise InputError(f"{output}: is named for two outputs. Choose another name for one")
        taken.add(target)
        if any(_same(target, file) for file in _files(read)):
            raise InputError(f"{output}: is also an input, and would be lost. Choose another name")
        # A link inside a recording is a part of it, wherever it leads.
        holder = _real(Path(output).expanduser().parent)
        around = (target, *target.parents, holder, *holder.parents)
        for folder in filter(os.path.isdir, read):
            if any(_same(folder, each) for each in around):
                raise InputError(
                    f"{output}: is inside the recording {folder}, which is also an input. "
                    "Choose a place outside it"
                )


def _paths_of(given: File | Scenario) -> list[Path]:
    if isinstance(given, Scenario):
        try:
            return [find_scenario(given.name)]
        except InputError:  # It was made from a mapping.
            return []
    path = Path(given).expanduser()
    is_of_bag = path.name == _BAG_METADATA or path.suffix in _BAG_STORAGE
    has_metadata = is_of_bag and os.access(path.with_name(_BAG_METADATA), os.F_OK)
    return [path.parent if has_metadata else path]


def _files(read: Iterable[Path]) -> Iterator[Path]:
    for path in read:
        with suppress(OSError):  # Its reader will say what is wrong with it.
            yield from path.iterdir() if path.is_dir() else [path]
    if definitions := os.environ.get(FOLDER_VARIABLE):
        yield from Path(definitions).rglob("*.msg")


def _real(path: File) -> Path:
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: is no name for a file")
    return Path(os.path.realpath(Path(path).expanduser()))


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


def write_whole(path: File, content: str | bytes) -> None:
    """The file appears whole, or else InputError names it and any earlier file stands."""
    with replacing(path) as file:
        file.buffer.write(content.encode(errors="replace") if isinstance(content, str) else content)


@contextmanager
def replacing(path: File) -> Iterator[TextIO]:
    """A text file that takes the path's place only if the block ends without an exception."""
    with replacing_all([path]) as (file,):
        yield file


@contextmanager
def replacing_all(paths: Sequence[File]) -> Iterator[list[TextIO]]:
    """Text files, of which none takes its path's place until all are on the disk."""
    targets = [_real(path) for path in paths]
    drafts = [_draft_beside(target) for target in targets]
    with ExitStack() as stack:
        files: list[TextIO] = []
        for path, target, draft in zip(paths, targets, drafts, strict=True):
            with _naming(path):
                if os.path.lexists(target) and not (
                    target.is_file() and os.access(target, os.W_OK)
                ):
                    raise InputError(f"{path}: is no file that you can write to; choose another")
                target.parent.mkdir(parents=True, exist_ok=True)
                files.append(draft.open("x", encoding="utf-8", newline="\n"))
            stack.callback(_drop, files[-1], draft)
        with _naming(paths[0], only_writes=True):
            yield files
        for path, file in zip(paths, files, strict=True):
            with _naming(path), file:
                file.flush()
                os.fsync(file.fileno())
        for path, target, draft in zip(paths, targets, drafts, strict=True):
            with _naming(path):
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target)


@contextmanager
def filling(folder: File) -> Iterator[Path]:
    """A draft of a new or empty folder, under the same name but hidden.

    Its files move into the folder when the block ends, also by Ctrl-C, but not by an error.
    """
    target = _real(folder)
    with _naming(folder):
        hidden = _draft_beside(target / target.name if target.is_dir() else target)
        draft = hidden / target.name
        draft.mkdir(parents=True)

    def publish() -> None:
        with _naming(folder):
            if not target.is_dir():
                draft.rename(target)
                return
            for file in draft.iterdir():  # A mount point or a shell's own folder cannot be swapped.
                file.rename(target / file.name)

    try:
        with _naming(folder, only_writes=True):
            yield draft
        publish()
    except KeyboardInterrupt:
        publish()
        raise
    finally:
        shutil.rmtree(hidden, ignore_errors=True)


def _draft_beside(target: Path) -> Path:
    return target.parent / f".{target.name[:50]}.{os.urandom(4).hex()}.part"


def _drop(file: TextIO, draft: Path) -> None:
    with suppress(OSError):  # What it still buffers cannot be written either.
        file.close()
    draft.unlink(missing_ok=True)


@contextmanager
def _naming(path: File, *, only_writes: bool = False) -> Iterator[None]:
    """The system's errors on an open file name no file, or else name the draft."""
    try:
        yield
    except OSError as error:
        if only_writes and error.errno not in _WRITE_FAILURES:
            raise
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
