"""The scenarios and bags that earlier releases wrote open whole, and score as they did then."""

import json

import pytest
from builders import ROOT

from dkf_ros import load_scenario, replay
from dkf_ros.cli.main import main
from dkf_ros.report.review import review_bag

RELEASED = ROOT / "test" / "released"
KEYS = ("steps", "mse", "nees", "position_rmse", "centralized_mse", "centralized_position_rmse")
NAMED = (40, 0.08903577414, 0.9722632566, 0.1372710047, 0.08903577414, 0.1372710047)
# A live run's report leaves the first fifth of the steps out of the MSE and the NEES.
SCORES = {
    ("replay", "replay_named"): NAMED,
    ("report", "replay_named"): NAMED,
    ("replay", "run_named"): NAMED,
    ("report", "run_named"): (40, 0.09088784049, 1.038642653, NAMED[3], 0.09088784049, NAMED[3]),
    ("replay", "run_directed5"): (20, 4.014952019, None, 1.200928146, 1.208030606, 0.4843529097),
    ("report", "run_directed5"): (20, 2.905726384, None, 1.200928146, 0.7827070515, 0.4843529097),
}


@pytest.mark.parametrize("command", ["replay", "report"])
@pytest.mark.parametrize("bag", sorted(path.parent.name for path in RELEASED.glob("*/*.mcap")))
def test_a_released_bag_gives_the_releases_scores(tmp_path, capsys, command, bag):
    scenario = RELEASED / "named.yaml" if "named" in bag else "directed5"
    words = [scenario] if command == "replay" else ["--output", tmp_path / "report.html"]
    assert main([command, *map(str, words), str(RELEASED / bag), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    for key, score in zip(KEYS, SCORES[command, bag], strict=True):
        assert result[key] == (score and pytest.approx(score, rel=1e-8)), key
    assert {node["estimates"] for node in result["nodes"]} == {result["steps"]}
    assert not result.get("refused")


LATER = RELEASED / "53cb18e"
# Each bag's scenario; its own estimates' steps, position RMSE and NEES; a replay's steps and RMSE.
TAGGED = (20, 0.1125532041)
LATER_SCORES = {
    "replay_tagged": (LATER / "tagged.yaml", (*TAGGED, 1.011359021), TAGGED),
    "run_tagged": (LATER / "tagged.yaml", (20, 0.1106649691, 1.018115705), TAGGED),
    "run_crowd": ("crowd", (10, 0.1232553011, 2.550256245), (10, 0.1232553011)),
    "run_team": ("team", (40, 4.536137628, 0.5286125701), (37, 3.514453113)),
    "run_yard": ("yard", (150, 0.6468183462, 15.64982648), (150, 0.6468183462)),
}


@pytest.mark.parametrize("bag", sorted(path.parent.name for path in LATER.glob("*/*.mcap")))
def test_a_bag_of_53cb18e_has_its_scores_and_replays_as_well_as_it_did(bag):
    scenario, stored, (steps, error) = LATER_SCORES[bag]
    result = review_bag(LATER / bag).result
    assert [result[key] for key in ("steps", "position_rmse", "nees")] == pytest.approx(stored)
    assert {node["estimates"] for node in result["nodes"]} == {result["steps"]}
    replayed = replay(load_scenario(scenario), LATER / bag)
    assert replayed["steps"] == steps
    assert replayed["position_rmse"] < 1.03 * error


def test_the_scenarios_of_53cb18e_keep_what_init_and_tune_wrote():
    drafted, tuned = (load_scenario(LATER / name) for name in ("drafted.yaml", "tuned_yard.yaml"))
    assert [sensor.pose_topic.name for sensor in drafted.sensors] == [
        f"/r{robot}/amcl_pose" for robot in range(3)
    ]
    assert [sensor.model.R.item() for sensor in drafted.sensors] == [0.0032, 0.0034, 0.0025]
    assert replay(tuned, LATER / "run_yard")["position_rmse"] < LATER_SCORES["run_yard"][1][1] / 2
