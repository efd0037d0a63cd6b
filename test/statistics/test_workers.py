"""Monte Carlo on all cores: the same numbers, and nothing left behind."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
from builders import dkf_command

from dkf_ros.simulation.workers import run_jobs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")

WITHOUT_A_MAIN_GUARD = """
import json, multiprocessing, os
from dkf_ros import load_scenario, simulate

print("started")
for name, arguments in (
    ("modified_ci", {"trials": 5003, "steps": 40}),
    ("modified_ci", {"trials": 70, "steps": 30, "loss": 0.2}),
    ("flooding", {"trials": 9, "steps": 20, "loss": 0.2}),
):
    for cores in (1, 2, 3):
        os.sched_getaffinity = lambda _: range(cores)
        steps, workers = [], []
        def progress(done):
            steps.append(done)
            workers.append(len(multiprocessing.active_children()))
        result = simulate(load_scenario("ring20", name, 2), progress=progress, **arguments)
        assert sum(steps) == result.trials * result.steps
        assert not multiprocessing.active_children()
        print(json.dumps([max(workers), vars(result)], default=list))
"""


def test_a_plain_script_runs_once_and_gets_the_same_numbers_on_any_cores(tmp_path):
    (tmp_path / "script.py").write_text(WITHOUT_A_MAIN_GUARD)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], env=environment)
    first, *lines = output.decode().splitlines()
    assert (first, len(lines)) == ("started", 9)
    for start in (0, 3, 6):
        workers, results = zip(*map(json.loads, lines[start : start + 3]), strict=True)
        assert workers[0] == 0 < min(workers[1:])
        assert results[0] == results[1] == results[2]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    ("whom", "number", "status", "message"),
    [
        ("all", signal.SIGINT, 130, ""),
        ("parent", signal.SIGTERM, 130, ""),
        ("parent", signal.SIGKILL, -signal.SIGKILL, ""),
        ("worker", signal.SIGKILL, 1, "a worker process ended with status -9"),
    ],
)
def test_a_signal_ends_every_process(whom, number, status, message):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("one core has no workers")
    command = dkf_command("simulate", "ring20", "--trials", 3750, "--steps", 100_000)
    run = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        children = Path(f"/proc/{run.pid}/task/{run.pid}/children")
        wait_for(lambda: len(children.read_text().split()) >= 2)
        workers = [int(pid) for pid in children.read_text().split()]
        os.kill({"all": -run.pid, "parent": run.pid, "worker": workers[-1]}[whom], number)
        _, errors = run.communicate(timeout=30)
        assert run.returncode == status
        assert message in errors
        assert "Traceback" not in errors
        wait_for(lambda: not any(map(is_running, workers)))
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)


def test_a_process_with_another_thread_is_not_forked():
    pids, stop = [], threading.Event()
    threading.Thread(target=stop.wait).start()
    try:
        run_jobs(lambda *_: os.getpid(), range(4), pids.append, lambda _: None, in_parallel=True)
    finally:
        stop.set()
    assert pids == [os.getpid()] * 4


def test_an_error_in_a_job_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError):
        run_jobs(lambda job, _: 1 / job, [1, 0], lambda _: None, lambda _: None, in_parallel=True)
