"""A replay can be cut short, and says so beforehand if it will take long."""

import pytest
from builders import scenario

from dkf_ros import InputError, replay

SENSORS = [{"nodes": [0], "type": "position", "R": 1}]


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "in.csv").write_text("time,x,y\n" + "".join(f"{k / 10},{k},1\n" for k in range(9)))
    return tmp_path / "in.csv"


def test_it_stops_after_the_steps_asked_for_and_reports_its_progress(recording):
    totals = []
    result = replay(scenario(sensors=SENSORS), recording, steps=4, progress=totals.append)
    assert (result["steps"], totals) == (4, [4] * 4)
    with pytest.raises(InputError, match="steps"):
        replay(scenario(sensors=SENSORS), recording, steps=0)


@pytest.mark.parametrize(("rounds", "warned"), [(1, True), (4, False)])
def test_a_wide_graph_with_few_rounds_is_warned_of(recording, monkeypatch, caplog, rounds, warned):
    monkeypatch.setattr("dkf_ros.simulation.replay._MANY_UPDATES", 10)
    graph, flooding = {"type": "ring", "nodes": 8}, {"type": "flooding", "rounds": rounds}
    replay(scenario(sensors=SENSORS, graph=graph, filter=flooding), recording)
    assert ("readings take 4 steps to cross" in caplog.text) == warned
    assert ("to cross" in caplog.text) == warned
