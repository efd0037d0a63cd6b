"""The bags that release 0.1.0 wrote open whole, and score as they did in that release."""

import json

import pytest
from builders import ROOT

from dkf_ros.cli.main import main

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
@pytest.mark.parametrize("bag", sorted(path.name for path in RELEASED.iterdir() if path.is_dir()))
def test_a_released_bag_gives_the_releases_scores(tmp_path, capsys, command, bag):
    scenario = RELEASED / "named.yaml" if "named" in bag else "directed5"
    words = [scenario] if command == "replay" else ["--output", tmp_path / "report.html"]
    assert main([command, *map(str, words), str(RELEASED / bag), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    for key, score in zip(KEYS, SCORES[command, bag], strict=True):
        assert result[key] == (score and pytest.approx(score, rel=1e-8)), key
    assert {node["estimates"] for node in result["nodes"]} == {result["steps"]}
    assert not result.get("refused")
