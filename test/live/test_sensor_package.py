"""The example's sensor type, installed as a package of its own and found by its entry point."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from builders import ROOT, dkf, dkf_command, dkf_json
from pacing import Pacer
from rig import started

from dkf_ros import load_scenario

EXAMPLE = ROOT / "examples" / "light_meter"
SCENARIO = EXAMPLE / "scenario.yaml"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """pip needs its package index, for setuptools."""
    folder = tmp_path_factory.mktemp("light_meter")
    source, target = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    command = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile"]
    done = subprocess.run(
        [*command, "--target", target, source], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return target


def test_it_runs_on_live_nodes_and_their_recording_replays(bench, site, tmp_path, monkeypatch):
    refused = dkf("simulate", SCENARIO)
    assert refused.returncode == 2
    assert "'brightness' is unknown" in refused.stderr

    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    pacer, bag = Pacer(bench, load_scenario(SCENARIO), between=False), tmp_path / "bag"
    words = "--use-sim-time", "--json", "--duration", 2, "--record", bag
    with started(dkf_command("run", SCENARIO, *words), tmp_path / "log") as run:
        pacer.processes.append(run)
        pacer.wait_for_start()
        pacer.run_until_end(run)
        assert run.returncode == 0, (tmp_path / "log").read_text()
        live = json.load(run.stdout)
    assert [node["estimates"] for node in live["nodes"]] == [20] * 3
    assert live["position_rmse"] < 0.2  # The prior alone is 1.4 m off.
    assert live["position_rmse"] == pytest.approx(live["centralized_position_rmse"])
    replayed = dkf_json("replay", SCENARIO, bag)
    assert replayed["position_rmse"] == pytest.approx(live["position_rmse"])
