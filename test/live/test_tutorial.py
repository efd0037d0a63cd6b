"""The tutorials' commands run as they stand in the pages, and do what those say."""

import re
import shlex
from typing import NamedTuple

import pytest
import yaml
from builders import ROOT, dkf, real_data

from dkf_ros import load_scenario
from dkf_ros.cli.main import main

SIMULATED, PUBLIC = (ROOT / "docs" / "tutorial.md").read_text().split("\n## The same on a real bag")
TEAM = (ROOT / "docs" / "team.md").read_text()
# The public bag's first 24 s are enough to show the delay.
FIRST_BYTES = 300_000


class Run(NamedTuple):
    subcommand: str
    printed: str
    shown: str  # What the page says that it prints


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Runs each command that stands with its output in a text, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(entry):
        command, _, shown = entry.partition("\n")
        program, *words = shlex.split(command)
        assert program == "dkf"
        if words[0] == "run":  # It forks, so it needs a process of its own.
            done = dkf(*words)
            status, printed, errors = done.returncode, done.stdout, done.stderr
        else:
            status, printed, errors = main(words), *capsys.readouterr()
        assert status == 0, f"{command}\n{errors}"
        return Run(words[0], printed, shown)

    def run_all(text):
        session = "".join(re.findall(r"```console\n(.*?)```", text, re.DOTALL))
        return [run(entry) for entry in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]]

    return run_all


def scores(table):
    """Of all nodes: the position's RMSE, and the coverage."""
    cells = re.search(r"^all nodes +(.*)", table, re.MULTILINE)[1].split()
    return float(cells[3]), float(cells[6].removesuffix("%")) / 100


def test_from_a_simulated_bag_to_live_nodes(tmp_path, follow):
    runs = follow(SIMULATED)
    # A live run's scores depend on the machine's speed, and a replay's do not.
    guessed, tuned, smoothed = (run for run in runs if run.subcommand == "replay")
    for run in (guessed, tuned, smoothed):
        assert scores(run.printed) == pytest.approx(scores(run.shown), rel=0.05)
    for picture in ("first.png", "tuned.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    assert "door/position" in (tmp_path / "tuned_bag.html").read_text()


def robot_errors(table):
    rows = table.split("joined, s\n")[1].splitlines()[:4]
    return {name: float(error) for name, error, *_ in map(str.split, rows)}


def test_a_simulated_team_joins(tmp_path, follow):
    (replay,) = (run for run in follow(TEAM) if run.subcommand == "replay")
    assert robot_errors(replay.printed) == pytest.approx(robot_errors(replay.shown), rel=0.05)
    assert (tmp_path / "swarm.png").read_bytes().startswith(b"\x89PNG")
    assert load_scenario(tmp_path / "swarm_tuned.yaml").team


def test_the_scenario_for_real_robots_loads():
    text = re.findall(r"```yaml\n(.*?)```", SIMULATED, re.DOTALL)[-1]
    assert len(load_scenario(yaml.safe_load(text)).sensors) == 3


def test_on_the_start_of_the_public_bag(tmp_path, follow):
    whole = real_data("bags/drone_uwb.bag").read_bytes()
    (tmp_path / "flight01.bag").write_bytes(whole[:FIRST_BYTES])
    init, *_ = follow(PUBLIC)
    assert init.printed.startswith(init.shown.split("...")[0])
    sensors = yaml.safe_load((tmp_path / "drone_tuned.yaml").read_text())["sensors"]
    assert [sensor["time_offset"] for sensor in sensors] == pytest.approx([-0.42] * 2, abs=0.1)
