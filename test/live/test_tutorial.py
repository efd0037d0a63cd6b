"""The tutorial's commands run as they stand in the page, and do what it says."""

import re
import shlex
from typing import NamedTuple

import pytest
import yaml
from builders import ROOT, dkf, real_data

from dkf_ros import load_scenario

SIMULATED, PUBLIC = (ROOT / "docs" / "tutorial.md").read_text().split("\n## The same on a real bag")
# The public bag's first 24 s. Tuning on all of it takes a minute.
FIRST_BYTES = 300_000


class Run(NamedTuple):
    subcommand: str
    printed: str
    shown: str  # What the page says that it prints


def follow(text, folder):
    """Runs each command that stands with its output."""
    runs = []
    for block in re.findall(r"```console\n(.*?)```", text, re.DOTALL):
        for entry in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, _, shown = entry.partition("\n")
            program, *words = shlex.split(command)
            assert program == "dkf"
            done = dkf(*words, cwd=folder)
            assert done.returncode == 0, f"{command}\n{done.stderr}"
            runs.append(Run(words[0], done.stdout, shown))
    return runs


def scores(table):
    """Of all nodes: the position's RMSE, and the coverage."""
    cells = re.search(r"^all nodes +(.*)", table, re.MULTILINE)[1].split()
    return float(cells[3]), float(cells[6].removesuffix("%")) / 100


def test_from_a_simulated_bag_to_live_nodes(tmp_path):
    runs = follow(SIMULATED, tmp_path)
    # A live run's scores depend on the machine's speed, and a replay's do not.
    guessed, tuned = (run for run in runs if run.subcommand == "replay")
    for run in (guessed, tuned):
        assert scores(run.printed) == pytest.approx(scores(run.shown), rel=0.05)
    for picture in ("first.png", "tuned.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    assert "door/position" in (tmp_path / "tuned_bag.html").read_text()


def test_the_scenario_for_real_robots_loads():
    text = re.findall(r"```yaml\n(.*?)```", SIMULATED, re.DOTALL)[-1]
    assert len(load_scenario(yaml.safe_load(text)).sensors) == 3


def test_on_the_start_of_the_public_bag(tmp_path):
    whole = real_data("bags/drone_uwb.bag").read_bytes()
    (tmp_path / "flight01.bag").write_bytes(whole[:FIRST_BYTES])
    init, *_ = follow(PUBLIC, tmp_path)
    assert init.printed.startswith(init.shown.split("...")[0])
    sensors = yaml.safe_load((tmp_path / "drone_tuned.yaml").read_text())["sensors"]
    assert [sensor["time_offset"] for sensor in sensors] == pytest.approx([-0.42] * 2, abs=0.1)
