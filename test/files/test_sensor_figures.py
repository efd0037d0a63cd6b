"""The figures of the readings and their innovations."""

import numpy as np
import pytest
from builders import document, scenario
from files.report_bags import STEPS, Run

from dkf_ros import load_scenario, replay
from dkf_ros.estimators.base import Verdict
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.tracks import as_tracks
from dkf_ros.report.gathering.readings import ReadingHistories
from dkf_ros.report.page import page_html
from dkf_ros.report.review import review_bag
from dkf_ros.report.sections import sections

AT_3_4 = as_tracks(Belief(np.array([[3.0], [4], [0], [0]]), np.eye(4)))


def test_innovations_are_drawn_against_their_band(tmp_path):
    review = review_bag(Run(tmp_path).bag)
    panels = sections(review)["Innovations"].figure.axes[1:]
    for axes, (label, scores) in zip(panels, review.result["sensors"].items(), strict=True):
        size, band = (2, (0, 2.448)) if "velocity" in label else (1, (-1.96, 1.96))
        assert axes.get_title("left").startswith(label)
        inside, outside = (line.get_ydata() for line in axes.lines)
        assert np.abs(inside).max() < band[1] < np.abs(outside).min(initial=99)
        squares = np.append(inside, outside) ** 2
        assert len(squares) == scores["used"] == STEPS
        assert squares.mean() / size == pytest.approx(scores["innovation_ratio"])
        patch = axes.patches[0]
        heights = patch.get_patch_transform().transform(patch.get_path().vertices)[:, 1]
        assert (heights.min(), heights.max()) == pytest.approx(band, abs=1e-3)


@pytest.mark.parametrize(
    ("sensor", "values", "point"),
    [
        ({"type": "position", "offset": [1, 0]}, [8, 9], (7, 9)),
        ({"type": "position", "axes": ["y"]}, [9], (3, 9)),
        ({"type": "range", "position": [0, 0]}, [10], (6, 8)),
        ({"type": "bearing", "position": [0, 0]}, [np.pi], (-5, 0)),
        ({"type": "range_bearing", "pose_topic": "/pose"}, [2, np.pi / 2], (8, 20)),
    ],
)
def test_a_reading_is_drawn_where_it_puts_the_target(sensor, values, point):
    fix = {"nodes": [1], "type": "position", "R": 1}
    readings = ReadingHistories(scenario(sensors=[{"nodes": [0], "R": 1} | sensor, fix]))
    pose = Pose(np.array([10.0, 20, 0]), np.pi / 2) if "pose_topic" in sensor else None
    readings.add_step([Reading(0, 0, np.array(values, dtype=float), pose=pose)], [], AT_3_4)
    history = readings.sensors[0]
    assert history.points.rows()[0, 1:] == pytest.approx(point)
    assert history.path.rows().tolist() == ([[0, 10, 20]] if pose else [])


def test_a_long_run_keeps_few_readings_and_its_rare_refusal():
    readings = ReadingHistories(scenario())
    for stamp in range(5000):
        verdict = Verdict(0, stamp, np.ones(1), weight=stamp != 3001)
        readings.add_step([Reading(0, stamp, np.ones(1))], [(0, verdict)], AT_3_4)
    history = readings.sensors[0]
    assert len(history.used.rows()) == len(history.points.rows()) == 1250
    assert history.refused.rows().tolist() == [[3001, 1]]


def test_estimates_that_know_nothing_yet_are_not_drawn(tmp_path):
    rows = "".join(f"{step / 10},0,5000,6000\n" for step in range(1, 9))
    (tmp_path / "in.csv").write_text("time,sensor,x,y\n" + rows)
    (tmp_path / "truth.csv").write_text("time,x,y\n0,5000,6000\n0.9,5000,6000\n")
    chain = document(
        graph={"type": "chain", "nodes": 12},
        filter={"type": "flooding", "rounds": 1},
        sensors=[{"nodes": [0], "type": "position", "R": 1}],
    )
    del chain["prior"]
    bag = tmp_path / "bag"
    replay(load_scenario(chain), tmp_path / "in.csv", truth=tmp_path / "truth.csv", output=bag)
    review = review_bag(bag)
    assert not review.history.paths[11]
    assert review.history.paths[4].rows()[:, 1] == pytest.approx(5000, abs=1)
    assert review.history.worst_error.root().values.max() < 1
    assert "<img" in page_html(review)
