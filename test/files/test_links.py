"""Timetables of links: reading them, and replaying under them."""

import numpy as np
import pytest
from builders import scenario
from files.samples import SECOND

from dkf_ros import InputError, replay, simulate
from dkf_ros.recordings.links import read_links
from dkf_ros.report.page import page_html
from dkf_ros.report.review import review_bag

CHAIN = {
    "graph": {"type": "chain", "nodes": ["mast", 7, "scout"]},
    "filter": {"type": "flooding", "rounds": 2},
    "sensors": [{"nodes": ["mast"], "type": "position", "R": 0.25}],
}


def links_file(folder, text):
    (path := folder / "links.csv").write_text(text)
    return path


def test_a_pair_is_linked_only_during_its_rows(tmp_path):
    text = "B;A;End (s);Start\nMAST;7,0;2,5;1\nsensor_7;mast;4;2\nscout;7;;9\n7;scout;-3;\n"
    linked = read_links(links_file(tmp_path, text), scenario(**CHAIN))

    def times(a, b):
        return [time for time in range(-5, 11) if linked(a, b, time * SECOND)]

    assert times("mast", "sensor_7") == times("sensor_7", "mast") == [1, 2, 3]
    assert times("scout", "sensor_7") == [-5, -4, 9, 10]
    assert times("mast", "scout") == []


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("3,1,mast,7", "row 2: it ends before it starts"),
        ("1,3,mast,scoot", "b is 'scoot', which is no node"),
        ("1,3,mast,", "b is '', which is no node"),
        ("1,3,7,sensor_7", "links sensor_7 to itself"),
        ("nan,3,mast,7", "start is 'nan'"),
        ("#REF!,3,mast,7", "start is .#REF!"),
        ("1,soon,mast,7", "end is 'soon'; write seconds"),
        ("1,1e17,mast,7", "end '1e17' is in no evident unit"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, problem):
    with pytest.raises(InputError, match=problem):
        read_links(links_file(tmp_path, f"start,end,a,b\n{row}\n"), scenario(**CHAIN))


def variances(folder, links, **options):
    """Of x, by step and node, for a mast that reads from 100 s to 106 s."""
    rows = "".join(f"{100 + step / 10:.1f},mast,0,0\n" for step in range(60))
    (folder / "readings.csv").write_text("time,sensor,x,y\n" + rows)
    found = []

    def keep(step, _):
        found.append([each.belief.covariance[0, 0] for each in step.estimates])

    replay(scenario(**CHAIN), folder / "readings.csv", links=links, on_step=keep, **options)
    return np.array(found)


def test_a_replay_follows_the_timetable_and_so_does_a_replay_of_its_bag(tmp_path, caplog):
    links = links_file(tmp_path, "start,end,a,b\n102,104,mast,7\n")
    found = variances(tmp_path, links, output=tmp_path / "bag")
    mast, relay, scout = found.T
    assert relay[19] > 25
    assert relay[39] == pytest.approx(mast[39], rel=0.01)
    assert relay[40] > 1.1 * mast[40]
    assert scout.min() > 25
    assert not caplog.records
    np.testing.assert_allclose(variances(tmp_path, tmp_path / "bag"), found)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("0,10,mast,7\n", "none of its links falls within the run, from 100.0 s"),
        ("0,200,mast,scout\n", "links mast with scout, but the scenario's graph has no such edge"),
        ("", "lists no links"),
    ],
)
def test_a_timetable_that_does_nothing_is_warned_of(tmp_path, caplog, rows, warning):
    found = variances(tmp_path, links_file(tmp_path, "start,end,a,b\n" + rows))
    assert found[:, 1:].min() > 25
    assert warning in caplog.text


def test_the_report_knows_who_heard_whom_and_who_saw_the_target(tmp_path):
    links = links_file(tmp_path, "start,end,a,b\n102,104,mast,7\n105,105.5,7,mast\n")
    variances(tmp_path, links, output=tmp_path / "bag")
    review = review_bag(tmp_path / "bag")
    assert set(review.meetings.heard) == {("mast", "sensor_7"), ("sensor_7", "mast")}
    for spans in review.meetings.heard.values():
        np.testing.assert_allclose(np.divide(spans, SECOND), [[102, 104], [105, 105.5]], atol=0.05)
    assert review.meetings.sightings == {"mast": [(100 * SECOND, 106 * SECOND)]}
    assert "<h2>Who heard whom</h2>" in page_html(review)


def test_monte_carlo_follows_the_timetable_and_stays_honest(tmp_path):
    links = links_file(tmp_path, "start,end,a,b\n0,,mast,7\n")
    result = simulate(scenario(**CHAIN), trials=2000, steps=30, links=links)
    mast, relay, scout = result.node_mse
    assert relay == pytest.approx(mast)
    assert scout > 50 * mast
    assert result.node_nees == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("name", ["flooding", "centralized"])
def test_monte_carlo_drives_the_robots(name):
    """The robot that sees the target drives away from the one that only listens."""
    changes = CHAIN | {
        "prior": {"covariance": 0.25},
        "filter": {"type": name},
        "sensors": [{"nodes": ["mast"], "type": "range_bearing", "R": [0.01, 1e-4], "reach": 30}],
        "simulation": {
            "radio_range": 2,
            "robots": {"mast": {"path": [[8, 0], [8, 9]], "speed": 4}, 7: {"path": [8, 0]}},
        },
    }
    mast, relay, _ = simulate(scenario(**changes), trials=4, steps=20).node_position_rmse
    assert mast < 0.15
    assert (relay > 3 * mast) == (name == "flooding")
