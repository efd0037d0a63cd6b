"""Small scenarios, and the `dkf` command, for tests."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from dkf_ros.scenario.load import load_scenario

ROOT = Path(__file__).parent.parent


def document(**changes):
    """Four nodes on a ring: one sees x, one y, one the velocity, and one only relays."""
    return {
        "version": 1,
        "period": 0.1,
        "model": {"type": "constant_velocity", "dimensions": 2, "acceleration_noise": 1.0},
        "prior": {"mean": [0, 0, 1, 0], "covariance": [25, 25, 4, 4]},
        "graph": {"type": "ring", "nodes": 4},
        "filter": {"type": "modified_ci", "rounds": 3},
        "sensors": [
            {"nodes": [0], "type": "position", "axes": ["x"], "R": 0.25},
            {"nodes": [2], "type": "position", "axes": ["y"], "R": 0.25},
            {"nodes": [1], "type": "velocity", "R": 1.0},
        ],
    } | changes


def scenario(**changes):
    return load_scenario(document(**changes))


def scenario_file(folder, **changes):
    path = Path(folder) / "scenario.yaml"
    path.write_text(yaml.safe_dump(document(**changes)))
    return path


def real_data(name):
    path = Path(os.environ.get("DKF_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"the real recording {name} is not in the folder that DKF_DATA names")
    return path


def dkf_command(*words):
    return [sys.executable, "-m", "dkf_ros", *map(str, words)]


def dkf(*words, **options):
    return subprocess.run(
        dkf_command(*words), capture_output=True, text=True, timeout=180, check=False, **options
    )


def dkf_json(*words, **options):
    done = dkf(*words, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
