"""The truth of several targets and of robots, and definitions that do not fit a bag."""

import sqlite3
from contextlib import closing
from math import pi

import numpy as np
import pytest
from builders import scenario
from files.samples import make, types_with, write_bag
from swarms import CAMERA, document

from dkf_ros import InputError, load_scenario
from dkf_ros.models.steps import SECOND
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.installed import message_definitions
from dkf_ros.recordings.true_tracks import TrueState, TrueTracks
from dkf_ros.recordings.truth import read_truth

TEAM = load_scenario(document(CAMERA))
TAGGED = scenario(targets={"type": "tagged"})


def truth_of(folder, *lines):
    (folder / "truth.csv").write_text("\n".join(lines) + "\n")
    return read_truth(folder / "truth.csv", TEAM)


def test_each_target_is_interpolated_in_its_own_stays_whatever_the_order_of_the_queries():
    random = np.random.default_rng(0)
    stays = {  # The slow one's gaps are longer than the others' absences.
        "fast": [np.arange(0, 3, 0.1), np.arange(4.5, 9, 0.1)],
        "slow": [np.arange(1.03, 14, 2)],
        "brief": [np.array([2.01, 2.3, 2.5]), np.array([7.0])],
    }
    stays = {name: [np.rint(each * SECOND) for each in own] for name, own in stays.items()}
    samples = [
        TrueState(int(stamp), name, np.sin(np.arange(1, 5) * stamp / SECOND))
        for name, own in stays.items()
        for stamp in np.concatenate(own)
    ]
    truth = TrueTracks((samples[index] for index in random.permutation(len(samples))), TAGGED)
    stamps = [
        7 * SECOND,
        *range(0, 13 * SECOND, SECOND // 7),
        *random.integers(13 * SECOND, size=20),
    ]
    for stamp in stamps:
        expected = {
            name: np.interp(stamp, stay, np.sin(2 * stay / SECOND))
            for name, own in stays.items()
            for stay in own
            if stay[0] <= stamp <= stay[-1]
        }
        tracks = truth.at(stamp)
        assert dict(zip(tracks.names, tracks.means[:, 1], strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize(("heading", "unit"), [("heading", 1), ("Yaw", 1), ("theta_deg", 180 / pi)])
def test_a_robots_heading_turns_the_short_way_under_any_usual_name(tmp_path, heading, unit):
    rows = f"0,/A,1,2,{3 * unit}", f"1,/A,3,6,{-2.5 * unit}"
    robots = truth_of(tmp_path, f"time,target,x,y,{heading}", *rows).at(SECOND // 2).robots
    assert robots.names == ("a",)
    assert robots.means[0] == pytest.approx([2, 4, 0.25 - pi])


def test_a_truth_that_lacks_robots_says_which(tmp_path, caplog):
    with pytest.raises(InputError, match="no truth of a, b, c, but of robot_1"):
        truth_of(tmp_path, "time,target,x,y", "0,robot_1,1,2")
    truth_of(tmp_path, "time,target,x,y", "0,a,1,2", "0,b,1,2", "0,robot_c,1,2")
    assert "no truth of c, but of a, b, robot_c" in caplog.text


def test_true_rows_with_no_time_are_counted(tmp_path, caplog):
    truth_of(tmp_path, "time,target,x,y", "0,a,1,2", "0,b,1,2", "0,c,1,2", "n/a,a,1,2", ",b,3,4")
    assert caplog.messages == [f"{tmp_path / 'truth.csv'}: rows with no time are left out: 2"]


@pytest.mark.parametrize("text", ["", "float64 x\nfloat64 y\nfloat64 z"])
def test_a_definition_that_does_not_fit_is_named(tmp_path, caplog, text):
    store = types_with(radio__Spot="float64 x\nfloat64 y")
    entries = [("/spot", make("radio/msg/Spot", 1, store=store), 1)]
    path = write_bag(tmp_path / "bag", entries, "SQLITE3", store=store)
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")
    (tmp_path / "radio/msg").mkdir(parents=True)
    (tmp_path / "radio/msg/Spot.msg").write_text(text)
    with message_definitions(tmp_path), Bag(path) as bag:
        assert not list(bag.messages(["/spot"]))
    assert f"Are {tmp_path}/radio/msg/Spot.msg" in caplog.text
