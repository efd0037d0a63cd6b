"""Independent jobs on all cores, with their results in order.

Workers are forked. They start at once, and never run the user's script again as spawned ones do.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from mmap import mmap
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from dkf_ros.errors import RunError

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress = Callable[[int], object]

_PROGRESS_SECONDS = 0.1
_ENDING_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def run_jobs(
    work: Callable[[Job, Progress], Result],
    jobs: Sequence[Job],
    take: Callable[[Result], object],
    progress: Progress,
    *,
    in_parallel: bool,
) -> None:
    """Call `take(work(job, progress))` for each job in turn.

    Only `work` may run in another process. It must report its progress often.
    """
    with _one_blas_thread() as single_threaded:
        count = min(len(jobs), _usable_cores()) if in_parallel and single_threaded else 1
        if count == 1:
            for job in jobs:
                take(work(job, progress))
            return
        with ExitStack() as stack:
            with _signals_held():
                workers = [
                    stack.enter_context(_Worker(work, jobs[first::count])) for first in range(count)
                ]
            for index in range(len(jobs)):
                ready = False
                while not ready:
                    ready = workers[index % count].results.poll(_PROGRESS_SECONDS)
                    for worker in workers:
                        worker.check_alive()
                    progress(sum(worker.new_progress() for worker in workers))
                take(workers[index % count].next_result())


def _usable_cores() -> int:
    """One where forking is not safe."""
    # Another thread may hold a lock, which nobody would release in the child. That of a tqdm
    # progress bar takes only the bar's.
    threads = [each for each in threading.enumerate() if type(each).__name__ != "TMonitor"]
    if sys.platform != "linux" or len(threads) > 1 or multiprocessing.current_process().daemon:
        return 1
    return len(os.sched_getaffinity(0))


@cache
def _thread_pools() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # rosdep does not install it.
        return None
    return ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[bool]:
    """Yields whether that could be had. BLAS's own threads would fight the workers for the cores,
    and let the rounding depend on how many there are."""
    if (pools := _thread_pools()) is None:
        yield os.environ.get("OPENBLAS_NUM_THREADS") == "1"
    else:
        with pools.limit(limits=1, user_api="blas"):
            yield True


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C waits until each new worker is on the list of those to end, and ignores it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Worker:
    """A process that does its jobs in turn, and lasts no longer than its `with` block."""

    def __init__(self, work: Callable[[Any, Progress], Any], jobs: Sequence[Any]) -> None:
        self._work, self._jobs, self._parent = work, jobs, os.getpid()
        self._done = memoryview(mmap(-1, 8)).cast("q")  # One count, which both processes see
        self._reported = 0

    def __enter__(self) -> "_Worker":
        context = multiprocessing.get_context("fork")
        self.results, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=self._serve, args=(sender,), daemon=True)
        with sender:
            self._process.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self.results.close()

    def new_progress(self) -> int:
        before, self._reported = self._reported, self._done[0]
        return self._reported - before

    def check_alive(self) -> None:
        """It may also have ended with all its jobs done."""
        if self._process.exitcode:
            raise self._failure()

    def next_result(self) -> Any:
        try:
            result = self.results.recv()
        except (EOFError, OSError):
            raise self._failure() from None
        if isinstance(result, Exception):
            raise result
        return result

    def _failure(self) -> RunError:
        self._process.join()
        return RunError(
            f"a worker process ended with status {self._process.exitcode}. If the memory ran out, "
            "allow fewer cores with taskset"
        )

    def _serve(self, sender: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent gets it too, and ends us.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _ENDING_SIGNALS)
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # With no parent to send to, just end.
        self.results.close()
        try:
            for job in self._jobs:
                sender.send(self._work(job, self._count))
        except Exception as error:  # noqa: BLE001 - The parent raises it.
            sender.send(error)

    def _count(self, done: int) -> None:
        self._done[0] += done
        if os.getppid() != self._parent:
            sys.exit(1)
