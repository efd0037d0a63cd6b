"""`dkf report`, and the `--plot` of `simulate` and `replay`."""

import base64
import json
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial
from xml.etree import ElementTree

import builders
import numpy as np
import pytest
from files.report_bags import FIRST, PERIOD, STEPS, TYPES, Run, copy, diagnostics, header
from scipy.stats import chi2
from truths import single_truth

from dkf_ros.cli.main import main
from dkf_ros.models.gaussian import Belief
from dkf_ros.protocol.messages import Estimate
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.report.figures import plots
from dkf_ros.report.gathering.history import History
from dkf_ros.report.gathering.series import MOST_POINTS
from dkf_ros.report.page import page_html
from dkf_ros.report.review import review_bag
from dkf_ros.report.sections import sections
from dkf_ros.simulation.monte_carlo import simulate
from dkf_ros.simulation.replay import replay

SCORES = ("mse", "nees", "position_rmse", "late_rounds", "centralized_mse", "steps")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("report"), loss=0.2)


def line(figure, label):
    lines = (line for axes in figure.axes for line in axes.lines)
    return next(line for line in lines if line.get_label().strip() == label).get_xydata()


def drawn(review):
    return {heading for heading, section in sections(review).items() if section.figure}


def pictures(page):
    return [base64.b64decode(data) for data in re.findall(r'src="data:[^,]*,([^"]*)"', page)]


def rms(vectors, axis):
    return np.sqrt((vectors[..., :2] ** 2).sum(axis=-1).mean(axis=axis))


def test_the_command_agrees_with_the_replay_and_writes_one_page(run, capsys):
    picture = run.bag.parent / "overview.png"
    assert main(["report", str(run.bag), "--json", "--plot", str(picture)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["late_rounds"] > 0.1
    replayed = [dict(node) for node in run.result["nodes"]]
    assert all(node.pop("bytes_per_second") > 0 for node in replayed)  # Not in a bag
    assert result["nodes"] == [pytest.approx(node) for node in replayed]
    assert [result[key] for key in SCORES] == pytest.approx([run.result[key] for key in SCORES])
    assert result["report"] == str(run.bag.parent / "run.html")
    page = (run.bag.parent / "run.html").read_text()
    assert f"<td>{run.result['position_rmse']:.4g}</td>" in page
    assert len(pictures(page)) == 8
    assert not re.search("<script|<link|https?:", page)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_figures_show_the_runs_numbers(run):
    figures = {heading: each.figure for heading, each in sections(review_bag(run.bag)).items()}
    assert line(figures["Tracks"], "truth") == pytest.approx(run.truth[:, :2])
    assert line(figures["Tracks"], "sensor_2") == pytest.approx(run.means[:, 2, :2])
    times, errors = line(figures["Error over time"], "nodes (RMS)").T
    assert times == pytest.approx(0.1 * np.arange(STEPS))
    assert errors == pytest.approx(rms(run.errors, 1))
    reference = rms((run.centralized - run.truth)[:, None], 1)
    assert line(figures["Error over time"], "centralized")[:, 1] == pytest.approx(reference)
    apart = rms(run.means - run.means.mean(axis=1, keepdims=True), 1)
    assert line(figures["Disagreement between nodes"], "nodes (RMS)")[:, 1] == pytest.approx(apart)
    assert line(figures["NEES"], "mean over nodes")[:, 1].mean() == pytest.approx(
        run.result["nees"]
    )
    band = figures["NEES"].axes[0].patches[0]
    heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx(np.array(chi2.interval(0.95, 4)) / 4)
    late = figures["Late rounds"].axes[0].lines[0].get_ydata()
    assert late.mean() == pytest.approx(run.result["late_rounds"])
    colours = [dots.get_array() for dots in figures["Graph"].axes[0].collections]
    shown = np.concatenate([values for values in colours if values is not None])
    assert shown.tolist() == pytest.approx(rms(run.errors, 0))


def test_a_live_bag_is_scored_from_its_start_to_its_last_truth(run, tmp_path):
    def stray(step):
        fields = header(step), step, np.full(4, 1e3), np.eye(4).ravel(), 0
        return "/lab/sensor_0/estimate", step * PERIOD + 1, TYPES["dkf_ros/msg/Estimate"](*fields)

    link = "lab/sensor_0: neighbour sensor_1"
    extra = [
        *map(stray, (FIRST - 1, FIRST + STEPS)),
        diagnostics(FIRST - 12, link, expected=10, received=0),
        diagnostics(FIRST - 2, link, expected=40, received=5),
        diagnostics(FIRST + 8, link, expected=70, received=29),
        diagnostics(FIRST + 18, link, expected=10, received=6),  # The node was started again.
        diagnostics(FIRST + 38, link, expected=70, received=6),
        *(
            diagnostics(FIRST + step, name, expected=0, received=0)
            for step in (0, 9)
            for name in ("lab/sensor_1: neighbour sensor_2", "other/sensor_0: neighbour sensor_3")
        ),
    ]
    review = review_bag(copy(run.bag, tmp_path / "live", namespace="/lab", lag=999, extra=extra))
    assert review.result["steps"] == STEPS
    assert review.result["mse"] == pytest.approx((run.errors[STEPS // 5 :] ** 2).sum(axis=2).mean())
    assert review.result["position_rmse"] == pytest.approx(run.result["position_rmse"])
    assert review.links == [("sensor_1", "sensor_0", 40, 30), ("sensor_2", "sensor_1", 0, 0)]
    bars = sections(review)["Losses by link"].figure.axes[0].patches
    assert [bar.get_height() for bar in bars] == [0.25, 1]


def test_without_truth_nodes_are_coloured_by_disagreement_until_one_is_given(run, tmp_path):
    bag = copy(run.bag, tmp_path / "bag", "scenario|start|sensor")
    review = review_bag(bag)
    assert review.result["mse"] is None
    assert drawn(review) == {
        *("Tracks", "Readings", "Graph", "Innovations"),
        *("Disagreement between nodes", "Late rounds"),
    }
    apart = rms(run.means - run.means.mean(axis=1, keepdims=True), 0)
    assert plots.node_colours(review)[0] == pytest.approx(apart)
    rows = np.column_stack([0.1 * np.arange(FIRST, FIRST + STEPS), run.truth[:, :2]])
    np.savetxt(tmp_path / "truth.csv", rows, "%.9f", ",", header="time,x,y", comments="")
    result = review_bag(bag, truth=tmp_path / "truth.csv").result
    assert result["mse"] == pytest.approx(run.result["position_rmse"] ** 2)


@pytest.mark.parametrize("keep", ["odometry", "odometry|estimate|truth"])
def test_a_bag_without_a_scenario_is_scored(run, tmp_path, keep):
    review = review_bag(copy(run.bag, tmp_path / "bag", keep, namespace="/a/b"))
    assert [node["id"] for node in review.result["nodes"]] == [0, 1, 2, 3]
    for key in ("mse", "position_rmse"):
        assert review.result[key] == pytest.approx(run.result[key])
    for key in ("filter", "rounds", "late_rounds", "centralized_mse"):
        assert review.result[key] is None
    assert {"Tracks", "Error over time", "NEES"} <= drawn(review)
    assert "Graph" not in drawn(review)


def test_shared_estimates_name_the_filter_and_diagnostics_give_the_graph(run, tmp_path):
    none = np.zeros(0)
    fields = *[0] * 7, "sensor_0", "modified_ci|d|0.1|3|map", none, none.astype(int), none
    extra = [("/sensor_0/shared_estimate", 1, TYPES["dkf_ros/msg/SharedEstimate"](*fields))]
    link = "sensor_3: neighbour sensor_1"
    extra += [diagnostics(FIRST + step, link, expected=step, received=step) for step in (0, 9)]
    review = review_bag(copy(run.bag, tmp_path / "bag", "estimate|truth", extra=extra))
    assert (review.result["filter"], review.result["rounds"]) == ("modified_ci", 3)
    assert review.result["late_rounds"] == pytest.approx(run.result["late_rounds"])
    assert list(plots.graph_of(review).edges) == [(1, 3)]
    assert len(pictures(page_html(review))) == 7


def test_a_given_scenario_and_filter_are_run_on_the_bags_measurements(run, tmp_path):
    bag = copy(run.bag, tmp_path / "bag", "odometry|measurement")
    review = review_bag(bag, scenario=run.scenario, filter="ci", rounds=1)
    expected = replay(builders.scenario(filter={"type": "ci", "rounds": 1}), run.inputs)
    assert review.result["mse"] == pytest.approx(run.result["mse"])
    assert review.result["centralized_mse"] == pytest.approx(run.result["centralized_mse"])
    assert review.result["replay"]["mse"] == pytest.approx(expected["mse"])
    errors = line(sections(review)["Error over time"].figure, "ci, 1 round")[:, 1]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(expected["position_rmse"])


def test_a_bag_that_was_cut_off_gives_what_it_holds_and_says_so(run, tmp_path, caplog):
    whole = next(run.bag.glob("*.mcap")).read_bytes()
    (tmp_path / "cut.mcap").write_bytes(whole[: len(whole) * 2 // 3])
    review = review_bag(tmp_path / "cut.mcap")
    errors = review.history.error.root().values[:-1]
    assert 5 < len(errors) < STEPS - 1
    assert errors == pytest.approx(rms(run.errors, 1)[: len(errors)])
    assert len(caplog.records) == 1
    assert "cut off" in review.warnings[0]


@pytest.mark.parametrize(
    ("model", "size", "labels"),
    [
        ({"type": "constant_velocity", "dimensions": 1, "acceleration_noise": 1}, 2, ["x (m)"]),
        (
            {"type": "constant_velocity", "dimensions": 3, "acceleration_noise": 1},
            6,
            ["y (m)", "z (m)"],
        ),
        ({"type": "linear", "A": [[0.9, 0], [0, 0.5]], "Q": 1}, 2, ["state_0", "state_1"]),
    ],
)
def test_any_number_of_positions(tmp_path, model, size, labels):
    sensors = [{"nodes": [0], "type": "linear", "C": np.eye(size).tolist(), "R": 1}]
    run = Run(tmp_path, 5, model=model, prior={"covariance": 1}, sensors=sensors)
    review = review_bag(run.bag)
    assert review.result["mse"] == pytest.approx(run.result["mse"])
    found = sections(review)
    assert [axes.get_ylabel() for axes in found["Tracks"].figure.axes] == labels
    missing = [heading for heading in found if not found[heading].figure]
    assert missing == ["Readings", "Losses by link"]


def test_a_long_run_has_few_points_and_keeps_its_peak():
    history, steps = History(builders.scenario()), 8 * MOST_POINTS
    for step in range(steps):
        belief = Belief(np.array([[8.0 * (step == 1001)], [0], [0], [0]]), np.eye(4))
        history.add_step(
            step * PERIOD, {0: Estimate(step, belief, 0)}, None, single_truth(0, 0, 0, 0)
        )
    squares = history.error.curve()
    assert (len(squares.values), squares.span, squares.values.max()) == (MOST_POINTS, 8, 8**2 / 8)
    assert len(history.nees.rows()) <= MOST_POINTS
    assert history.paths[0].rows()[:, 0] == pytest.approx(0.1 * np.arange(0, steps, 2))


def test_other_programs_poses_are_drawn_and_their_text_stays_text(run, tmp_path):
    frame = r"<b>$\bad{$&地"

    def foreign(odometry):
        frame_id = frame if odometry.pose.covariance[0] else "map"
        stamped = replace(odometry.header, frame_id=frame_id)
        return replace(odometry, header=stamped, child_frame_id="base_link")

    source = copy(run.bag, tmp_path / "<i>", "sensor_0/odometry", change=foreign)
    pose = next(Bag(run.bag).messages(["/target/odometry"])).message.pose.pose
    extra = [("/goal", 1, TYPES["geometry_msgs/msg/PoseStamped"](header(FIRST), pose))]
    review = review_bag(copy(source, tmp_path / "<u>", extra=extra))
    counts = {node["id"]: node["estimates"] for node in review.result["nodes"]}
    assert counts == {"/goal": 1, "/sensor_0/odometry": STEPS}
    page = page_html(review)
    assert not re.search("<[bu]>", page)
    assert "&lt;u&gt;" in page
    (tracks,) = pictures(page)
    assert f"/sensor_0/odometry ({frame})" in "".join(ElementTree.fromstring(tracks).itertext())


@pytest.mark.parametrize("frame", ["map", "vicon"])
def test_a_bag_with_no_scenario_is_scored_against_one_of_its_topics(run, tmp_path, frame):
    extra = [
        (
            "/mocap",
            time,
            TYPES["geometry_msgs/msg/PoseStamped"](
                replace(truth.header, frame_id=frame), truth.pose.pose
            ),
        )
        for _, time, truth in Bag(run.bag).messages(["/target/odometry"])
    ]
    foreign = partial(replace, child_frame_id="base_link")
    bag = copy(run.bag, tmp_path / "bag", "sensor_0/odometry", change=foreign, extra=extra)
    result = review_bag(bag, truth_topic="mocap").result
    assert [node["id"] for node in result["nodes"]] == ["/sensor_0/odometry"]
    squares = (run.errors[:, 0, :2] ** 2).sum(axis=1)
    assert result["position_rmse"] == pytest.approx(squares.mean() ** 0.5)


@pytest.mark.parametrize(
    ("keep", "words", "message"),
    [
        ("measurement", [], "has no topic of estimates"),
        ("scenario|measurement", [], "dkf replay SCENARIO BAG"),
        ("odometry", ["--rounds", "2"], "Give --scenario"),
        ("scenario|estimate", ["--filter", "ci"], "need the measurements"),
        ("estimate", ["--scenario", "other.yaml"], "period of 0.3 s"),
        ("estimate|scenario", ["--truth", "late.csv"], "Use one clock"),
        ("estimate", ["--output", "late.csv"], "must end in .html"),
        ("estimate", ["--output", "none/page.html"], "folder does not exist"),
    ],
)
def test_bad_input_names_its_mend(run, tmp_path, monkeypatch, capsys, keep, words, message):
    monkeypatch.chdir(tmp_path)
    builders.scenario_file(tmp_path, period=0.3).rename("other.yaml")
    (tmp_path / "late.csv").write_text("time,x,y\n900,0,0\n901,0,0\n")
    (tmp_path / "bag.html").write_text("earlier")
    assert main(["report", str(copy(run.bag, tmp_path / "bag", keep)), *words]) == 2
    (error,) = capsys.readouterr().err.strip().splitlines()
    assert message in error
    assert (tmp_path / "bag.html").read_text() == "earlier"


def test_the_plot_of_a_simulation_shows_its_means():
    scenario = builders.scenario(filter={"type": "ci", "rounds": 1})
    outcome = simulate(scenario, trials=5, steps=20)
    figure = plots.simulation_figure(scenario, outcome)
    assert line(figure, "nodes (RMS)")[:, 1] ** 2 == pytest.approx(outcome.step_mse)
    assert line(figure, "centralized")[:, 1] ** 2 == pytest.approx(outcome.step_centralized_mse)
    assert line(figure, "mean over nodes")[:, 1] == pytest.approx(outcome.step_nees)
    assert "(20 degrees" in figure.axes[1].patches[0].get_label()


@pytest.mark.parametrize(("command", "label"), [("simulate", "NEES"), ("replay", "position error")])
def test_plot_is_checked_first_and_then_drawn(run, tmp_path, command, label):
    own = [run.inputs, "--output", tmp_path / "e.csv"] if command == "replay" else ["--steps", 9]
    words = [command, builders.scenario_file(tmp_path), *own, "--plot"]
    assert main([*map(str, words), str(tmp_path / "plot.jpeg")]) == 2
    assert not (tmp_path / "e.csv").exists()
    assert main([*map(str, words), str(tmp_path / "plot.svg")]) == 0
    assert label in (tmp_path / "plot.svg").read_text()


def test_matplotlib_is_not_imported_unasked():
    code = (
        "import sys, dkf_ros.cli.replay, dkf_ros.cli.simulate; print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_plot_may_be_named_from_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    # A shell leaves the tilde alone after an equals sign.
    assert main(["simulate", "ring20", "--trials=1", "--steps=2", "--plot=~/a.svg"]) == 0
    assert "<svg" in (tmp_path / "a.svg").read_text()
