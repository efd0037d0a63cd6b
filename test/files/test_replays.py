"""Whole recordings: the real bags, and one that is ten times as long as another."""

import json
import subprocess
import sys

import numpy as np
import pytest
from builders import ROOT, dkf, dkf_json, real_data, scenario_file
from files.samples import SECOND, read

from dkf_ros.scenario.load import load_scenario


@pytest.mark.parametrize(
    ("name", "bag", "steps", "typical", "worst"),
    [
        ("husky", "husky.bag", 3954, 0.8, 3.5),
        ("turtlebot", "nav2_turtlebot.mcap", 1014, 0.15, 0.35),
    ],
)
@pytest.mark.long
def test_the_track_follows_a_real_bags_positions(tmp_path, name, bag, steps, typical, worst):
    path = real_data(f"bags/{bag}")
    result = dkf_json("replay", name, path, "--output", tmp_path / "track.tum")
    assert (result["steps"], result["refused"]) == (steps, {})
    fixes = [reading for reading in read(path, load_scenario(name)) if reading.sensor == 0]
    times, positions = [fix.stamp / SECOND for fix in fixes], np.array([f.values for f in fixes])
    assert np.ptp(positions, axis=0).max() > 10
    # The wheels' node has no position sensor, and learns of the positions from its neighbour.
    track = np.loadtxt(tmp_path / "track_wheels.tum")
    estimates = np.transpose([np.interp(times, track[:, 0], track[:, axis]) for axis in (1, 2)])
    distances = np.linalg.norm(estimates - positions, axis=1)
    root_mean_square = np.sqrt(np.mean(distances**2))
    print(f"{name}: {root_mean_square:.2f} m, and at most {distances.max():.2f} m")
    assert root_mean_square < typical
    assert distances.max() < worst


# Reads a CSV file and its truth, writes them as a bag, and reads that.
_ROUND_TRIP = """
import sys
from dkf_ros.recordings.output.opening import open_output
from dkf_ros.recordings.reader import open_recording
from dkf_ros.recordings.truth import read_truth
from dkf_ros.scenario.load import load_scenario

scenario, folder = load_scenario("uwb8"), sys.argv[1]
with open_recording(f"{folder}/in.csv", scenario) as recording:
    with open_output(f"{folder}/bag", scenario) as output:
        for reading in recording.inputs():
            output.write_readings([reading])
with open_recording(f"{folder}/bag", scenario) as recording:
    assert sum(1 for _ in recording.inputs()) == int(sys.argv[2])
assert sum(1 for _ in read_truth(f"{folder}/truth.csv", scenario).samples()) == int(sys.argv[2])
"""
_REPLAY = """
import sys
from dkf_ros.cli.main import main

folder = sys.argv[1]
words = f"{folder}/scenario.yaml", f"{folder}/in.csv", "--truth", f"{folder}/truth.csv"
assert main(["replay", *words, "--output", f"{folder}/out.csv", "--json"]) == 0
"""
# Unlike ru_maxrss, this does not start from the parent process's peak.
_PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")


def peak_megabytes(program, folder, rows, columns, row):
    """Of a process that runs `program` on `rows` rows, which come latest first."""
    folder.mkdir(exist_ok=True)
    times = [step / 10 for step in range(rows, 0, -1)]
    (folder / "in.csv").write_text(
        f"time,sensor,{columns}\n" + "".join(f"{t},{row}\n" for t in times)
    )
    (folder / "truth.csv").write_text("time,x,y\n" + "".join(f"{t},1,2\n" for t in times))
    command = [sys.executable, "-c", program + _PEAK, folder, str(rows)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1]) / 1024


@linux_only
def test_reading_and_writing_ten_times_as_much_takes_no_more_memory(tmp_path):
    short, long = (
        peak_megabytes(_ROUND_TRIP, tmp_path / str(rows), rows, "range", "0,2.5")
        for rows in (6000, 60_000)
    )
    # The sorter's cache and a chunk of the bag fill up. Keeping the readings would take 17 MB.
    assert long < short + 4


@linux_only
def test_a_replay_ten_times_as_long_takes_no_more_memory(tmp_path):
    def peak(rows):
        folder = tmp_path / str(rows)
        folder.mkdir()
        sensors = [{"nodes": [0], "type": "position", "R": 1}]
        scenario_file(folder, graph={"type": "chain", "nodes": 1}, sensors=sensors)
        return peak_megabytes(_REPLAY, folder, rows, "x,y", "0,1,2")

    # Keeping one estimate of each step would take 2.5 MB.
    assert peak(5000) < peak(500) + 1.5


def test_a_replay_does_not_write_over_its_own_recording(tmp_path):
    recording, text = tmp_path / "run.csv", "time,sensor,range\n1,0,2\n"
    recording.write_text(text)
    done = dkf("replay", "uwb8", recording, "--output", "run.csv", cwd=tmp_path)
    assert (done.returncode, recording.read_text()) == (2, text)
    assert "is also an input" in done.stderr
