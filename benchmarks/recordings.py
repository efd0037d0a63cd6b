"""The real recordings, and the scenario that someone new to one would write."""

from benchmarks.common import DATA
from dkf_ros import load_scenario
from dkf_ros.scenario.spec import Scenario


def newcomer(name: str, **model: float) -> Scenario:
    file = DATA / name / "scenario.yaml"
    return load_scenario(
        {
            **load_scenario(file if file.exists() else name).document,
            "model": {"type": "constant_velocity", "acceleration_noise": 0.5, **model},
            "prior": {"covariance": [100, 100, 4, 4]},
            "gate": 0.999,
            "filter": {"type": "flooding", "rounds": 2},
        }
    )
