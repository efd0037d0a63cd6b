"""Live nodes say what is wrong once in the log, and in /diagnostics while it lasts."""

import sys

import numpy as np
import pytest
from builders import scenario_file
from diagnostic_msgs.msg import DiagnosticStatus
from live.test_field import Pair, pose
from rig import started

SENSOR = "sensor_0: sensor position"
NOISE = np.random.default_rng(0).normal(0, 0.1, 200)


def feed(pair, steps, ahead=0.0):
    for step in steps:
        pair.step(step, pose(step / 10 + ahead, 3 + NOISE[step], 4 + NOISE[-step]))


def test_a_sensor_that_stops_and_comes_back(bench, capfd):
    pair = Pair(bench)
    feed(pair, range(10, 22))
    assert pair.status(SENSOR)[0].message == "ok"
    for step in range(22, 75):
        pair.step(step)
    status, _ = pair.status(SENSOR)
    assert (status.level, "it has stopped" in status.message) == (DiagnosticStatus.STALE, True)
    feed(pair, range(75, 85))
    assert pair.status(SENSOR)[0].message == "ok"
    (warning,) = [line for line in capfd.readouterr().err.splitlines() if "[WARN]" in line]
    assert "sensor_0/position: it has stopped" in warning


def test_a_sensor_whose_only_message_was_refused(bench, capfd):
    pair = Pair(bench)
    pair.step(10, pose(1, x=np.nan))
    for step in range(11, 32):
        pair.step(step)
    for _ in range(2):
        assert "not finite" in pair.status(SENSOR)[0].message
    assert capfd.readouterr().err.count("[WARN]") == 1


@pytest.mark.parametrize(
    ("ahead", "options", "phrase"),
    [
        (3, {"type": "modified_ci"}, "s ahead of the clock"),
        (-2, {"type": "flooding", "window_seconds": 1}, "filter.window_seconds, from 1 to"),
    ],
)
def test_stamps_that_are_off(bench, capfd, ahead, options, phrase):
    pair = Pair(bench, start=2.95, filter=options | {"rounds": 1})
    feed(pair, range(30, 63), ahead)
    status, _ = pair.status(SENSOR)
    assert (status.level, phrase in status.message) == (DiagnosticStatus.WARN, True)
    (warning,) = [line for line in capfd.readouterr().err.splitlines() if "[WARN]" in line]
    assert phrase in warning


@pytest.mark.real_time
def test_a_network_that_no_machine_could_keep_up_with_gets_one_warning(bench, tmp_path):
    setup = scenario_file(tmp_path, period=0.02, filter={"type": "modified_ci", "rounds": 200})
    log = tmp_path / "log"
    with started([sys.executable, "-m", "dkf_ros", "run", setup, "--processes", 1], log):
        bench.wait(lambda: "cannot keep up" in log.read_text())
        warnings = [line for line in log.read_text().splitlines() if "[WARN]" in line]
    assert len(warnings) == 1, warnings
