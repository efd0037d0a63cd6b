"""What a replay says of recordings that would mislead it."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from builders import ROOT, scenario, scenario_file
from files.report_bags import Run, copy

from dkf_ros import InputError, load_scenario, replay
from dkf_ros.cli.main import main

CASES = ROOT / "test" / "cases"
ONE_NODE = {"graph": {"type": "ring", "nodes": 1}}
FIX = {"nodes": [0], "type": "position", "R": 0.25}


def replay_case(name, last_sensor=None, **options):
    document = yaml.safe_load((CASES / name / "scenario.yaml").read_text())
    document["sensors"][-1] |= last_sensor or {}
    (recording,) = [*(CASES / name).glob("bag"), *(CASES / name).glob("data.csv")]
    return replay(load_scenario(document, **options), recording)


def test_stamps_that_are_ahead_are_named_with_their_topic_and_offset(caplog):
    result = replay_case("stamps-18s-ahead")
    (warning,) = caplog.messages
    assert "/b/point are 18 s ahead" in warning
    assert "-18 to its time_offset" in warning
    assert result["sensors"]["b/position"]["latency"] == pytest.approx(-18, abs=0.05)
    replay_case("stamps-18s-ahead", {"time_offset": -18})
    assert len(caplog.messages) == 1


def test_a_twist_in_the_wrong_frame_gets_the_warning_on_innovations(caplog):
    replay_case("world-twist")
    assert all("innovations are larger" in text and "dkf tune" in text for text in caplog.messages)
    assert "twist_frame" in caplog.text
    caplog.clear()
    replay_case("world-twist", {"twist_frame": "world"})
    assert not caplog.messages


def test_a_slow_sensor_is_a_fault_only_under_a_fixed_gain(caplog):
    replay_case("slow-sensor")
    assert not caplog.messages
    replay_case("slow-sensor", filter="dkf")
    assert "most steps had no reading" in caplog.messages[0]


def test_a_replay_says_what_would_be_late_live_and_which_setting_would_do(tmp_path, caplog):
    run = Run(tmp_path)
    bag = copy(run.bag, tmp_path / "late", "measurement", lag=300_000_000)
    result = replay(run.scenario, bag)
    (warning,) = caplog.messages
    assert "100% of them would be refused live as late. Set measurement_wait to 0.33" in warning
    assert result["sensors"]["sensor_0/position"]["latency"] == pytest.approx(0.3)
    replay(replace(run.scenario, measurement_wait_ns=330_000_000), bag)
    replay(load_scenario(run.scenario, "flooding"), bag)
    assert len(caplog.messages) == 1


def test_a_replay_that_refuses_every_reading_fails_and_writes_nothing(tmp_path, capsys):
    (tmp_path / "in.csv").write_text("time,sensor,x,y\n1,0,1,1\n2,0,2,2\n")
    no_noise = {"nodes": [0], "type": "position", "topic": "/p", "message": "nav_msgs/Odometry"}
    setup = scenario_file(tmp_path, sensors=[no_noise])
    words = ["replay", setup, tmp_path / "in.csv", "--output", tmp_path / "out.csv"]
    assert main(list(map(str, words))) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert "every reading was refused (2 no_covariance)" in error
    assert "First at 1.000 s: sensor_0/position" in error
    assert "give R" in error
    assert not (tmp_path / "out.csv").exists()


def test_a_gate_that_refuses_every_reading_is_a_failure_too(tmp_path):
    (tmp_path / "in.csv").write_text("time,sensor,x,y\n1,0,900,1\n1.1,0,900,2\n")
    with pytest.raises(InputError, match=r"\(2 outlier\).*prior"):
        replay(scenario(sensors=[FIX], gate=0.99), tmp_path / "in.csv")


def test_the_gravest_warning_comes_first_however_many_came_before(tmp_path, caplog):
    noise = np.random.default_rng(0).normal(0, 0.5, (120, 2))
    rows = [f"0.1,{node},1e40,0" for node in range(1, 15)]
    rows += [f"{k / 10},0,{noise[k, 0]},{noise[k, 1]}" for k in range(1, 40)]
    rows += [f"{k / 10},15,{noise[-k, 0]},{noise[-k, 1]}" for k in range(1, 90)]
    (tmp_path / "in.csv").write_text("\n".join(["time,sensor,x,y", *rows]))
    graph, options = {"type": "ring", "nodes": 16}, {"type": "modified_ci", "rounds": 1}
    setup = scenario(graph=graph, filter=options, sensors=[FIX | {"nodes": list(range(16))}])
    replay(setup, tmp_path / "in.csv")
    stopped, refused = caplog.messages
    assert "sensor_0/position: it has stopped" in stopped
    assert refused.endswith("and 8 more")


class EnoughError(Exception):
    pass


@pytest.mark.parametrize(("period", "last", "steps"), [(1e-6, 2, 1_000_001), (0.1, 1e6, 2)])
def test_the_number_of_steps_is_known_first(tmp_path, caplog, period, last, steps):
    def stop(step, _):
        raise EnoughError(step.total)

    (tmp_path / "in.csv").write_text(f"time,sensor,x,y\n1,0,1,1\n{last},0,2,2\n")
    with pytest.raises(EnoughError, match=f"^{steps}$"):
        replay(
            scenario(period=period, sensors=[FIX], **ONE_NODE), tmp_path / "in.csv", on_step=stop
        )
    assert ("1,000,001 steps for only 2 readings" in caplog.text) == (steps > 2)
