"""`replay(smooth=True)` against the dense batch solution, and in every output."""

import csv
import json
from functools import cache

import numpy as np
import pytest
from builders import scenario, scenario_file

from dkf_ros import replay
from dkf_ros.cli.main import main
from dkf_ros.models.tracks import as_tracks
from dkf_ros.recordings.bags.bag import Bag

R = np.array([[0.3, 0.1], [0.1, 0.2]])
SENSORS = [
    {"nodes": [0], "type": "position", "R": R.tolist()},
    {"nodes": [1], "type": "position", "R": (2 * R).tolist()},
]
MODEL = {"type": "constant_velocity", "dimensions": 2, "acceleration_noise": 1.0}
PRIOR = np.array([0.0, 0, 1, 0]), np.diag([25.0, 25, 4, 4])
DRIFT = {"deviation": 0.4, "time": 3.0}


def drawn(seed=0, start=0.0):
    """(time, sensor, x, y): inside steps and at their ends, with equal stamps and a silence."""
    random = np.random.default_rng(seed)
    times = [0.04, 0.1, 0.1, *np.sort(random.uniform(0.1, 2, 25)).round(3), 3.25, 3.3]
    return [
        (round(start + time, 3), index % 2, *random.normal([time, 1 - time], 0.4))
        for index, time in enumerate(times)
    ]


def written(folder, rows):
    header = "time,sensor,x,y" + ",target" * (len(rows[0]) > 4)
    (folder / "in.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return folder / "in.csv"


def batch(readings, times, drift=None):
    """All the states as one Gaussian vector, conditioned on all the readings at once."""
    moments = sorted({*times, *(time for time, *_ in readings)})

    @cache
    def motion(dt):
        Q = [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]
        return np.kron([[1, dt], [0, 1]], np.eye(2)), np.kron(Q, np.eye(2))

    def covariance(early, late):
        if early > late:
            return covariance(late, early).T
        A, Q = motion(early)
        return (A @ PRIOR[1] @ A.T + Q) @ motion(late - early)[0].T

    x = np.concatenate([motion(time)[0] @ PRIOR[0] for time in moments])
    P = np.block([[covariance(a, b) for b in moments] for a in moments])
    stamps, sensors, *values = np.array(readings).T
    C = np.kron(stamps[:, None] == moments, np.eye(2, 4))
    noise = np.kron(np.diag(1 + sensors), R)
    if drift:
        kept = np.exp(-abs(stamps[:, None] - stamps) / drift["time"]) * np.outer(sensors, sensors)
        noise += np.kron(drift["deviation"] ** 2 * kept, np.eye(2))
    K = np.linalg.solve(C @ P @ C.T + noise, C @ P).T
    x, P = x + K @ (np.ravel(values, "F") - C @ x), P - K @ C @ P
    places = [slice(4 * moments.index(time), 4 * moments.index(time) + 4) for time in times]
    return np.array([x[each] for each in places]), np.array([P[each, each] for each in places])


def tracks_of(setup, recording, smooth=True, **options):
    steps = []
    replay(setup, recording, smooth=smooth, on_step=lambda step, _: steps.append(step), **options)
    return [as_tracks(step.estimates[-1].belief) for step in steps]


def assert_is_batch(tracks, name, expected, added=0):
    rows = [(each, each.names.index(name)) for each in tracks]
    np.testing.assert_allclose([each.means[row] for each, row in rows], expected[0], atol=1e-9)
    covariances = [each.covariances[row] for each, row in rows]
    np.testing.assert_allclose(covariances, expected[1] + added, atol=1e-9)


TIMES = (np.arange(1, 34) / 10).tolist()


@pytest.mark.parametrize("drift", [None, DRIFT])
@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_with_linear_sensors_it_is_the_batch_solution(tmp_path, drift, start):
    added = np.diag([0.5, 0.25, 0, 0])
    setup = scenario(
        sensors=[SENSORS[0], SENSORS[1] | {"drift": drift}],
        model=MODEL | {"added_covariance": added.tolist()},
    )
    tracks = tracks_of(setup, written(tmp_path, drawn(start=start)))
    assert_is_batch(tracks, "target", batch(drawn(), TIMES, drift), added)


def test_each_tag_has_its_own_batch_solution(tmp_path):
    rows = [(*row, tag) for seed, tag in enumerate("ab") for row in drawn(seed)]
    setup = scenario(sensors=SENSORS, targets={"type": "tagged"})
    tracks = tracks_of(setup, written(tmp_path, rows))
    for seed, tag in enumerate("ab"):
        assert_is_batch(tracks, tag, batch(drawn(seed), TIMES))


def test_nothing_crosses_a_gap_at_which_the_filters_start_again(tmp_path):
    tracks = tracks_of(scenario(sensors=SENSORS), written(tmp_path, [*drawn(), *drawn(1, 9000)]))
    assert_is_batch(tracks[:33], "target", batch(drawn(), TIMES))
    assert_is_batch(tracks[33:], "target", batch(drawn(1), TIMES))


def test_a_target_is_placed_before_the_ranges_that_found_it(tmp_path):
    anchors = [[-9, -8], [9, -7], [8, 9]]
    sensors = [
        {"nodes": [node], "type": "range", "position": place, "R": 0.0001}
        for node, place in enumerate(anchors)
    ]
    # Two anchors leave a mirror image, so the filter holds their ranges back until the third reads.
    times = np.arange(1, 31) / 20
    path = np.c_[1 + np.sin(3 * times), 2 + times**2]
    readers = [k % 2 if k < 16 else k % 3 for k in range(30)]
    rows = [
        f"{time},{reader},{np.hypot(*(place - anchors[reader]))}"
        for time, reader, place in zip(times, readers, path, strict=True)
    ]
    (tmp_path / "in.csv").write_text("\n".join(["time,sensor,range", *rows]))
    setup = scenario(sensors=sensors, prior=None, model=MODEL | {"acceleration_noise": 10})
    tracks = tracks_of(setup, tmp_path / "in.csv")
    assert np.array([each.means[0, :2] for each in tracks]) == pytest.approx(path[1::2], abs=0.1)
    assert 1e-5 < tracks[0].covariances[0, 0, 0] < 0.01


def test_a_target_that_is_carried_off_does_not_drag_its_past_along(tmp_path):
    rows = [(k / 10, k % 2, 50 * (k >= 40), k % 3 / 100) for k in range(1, 100)]
    setup = scenario(sensors=SENSORS, gate=0.999)
    places = [each.means[0, 0] for each in tracks_of(setup, written(tmp_path, rows))]
    assert places[:38] == pytest.approx([0] * 38, abs=0.2)
    assert places[-20:] == pytest.approx([50] * 20, abs=0.2)


@pytest.mark.parametrize(("aside", "is_believed"), [(25, True), (60, False)])
def test_a_lone_reading_in_a_gap_counts_in_full_unless_it_is_beyond_its_gate(
    tmp_path, aside, is_believed
):
    """The prediction's deviation is 10 m by then."""
    lone = aside * np.array([0.6, -0.8])
    rows = [(k / 10, k % 2, 0, 0) for k in (*range(1, 21), *range(140, 160))]
    recording = written(tmp_path, [*rows, (8, 0, *lone)])
    setup = scenario(sensors=SENSORS, model=MODEL, gate=0.999)
    miss = np.linalg.norm(tracks_of(setup, recording)[79].means[0, :2] - lone)
    assert miss < 1 if is_believed else miss > aside / 2


def test_anonymous_tracks_keep_their_names_and_come_closer(tmp_path):
    random = np.random.default_rng(0)
    rows = [
        (k / 10, 0, *random.normal([k / 10, side], 0.1)) for k in range(1, 60) for side in (-3, 3)
    ]
    setup = scenario(
        sensors=[SENSORS[0] | {"R": 0.01}],
        filter={"type": "flooding"},
        targets={"type": "anonymous"},
    )
    runs = [tracks_of(setup, written(tmp_path, rows), smooth) for smooth in (False, True)]
    assert [each.names for each in runs[0]] == [each.names for each in runs[1]]
    filtered, smoothed = (
        np.std(np.concatenate([abs(each.means[:, 1]) - 3 for each in run])) for run in runs
    )
    assert smoothed < 0.75 * filtered
    assert runs[1][30].covariances == pytest.approx(runs[0][30].covariances)


def test_every_output_has_the_smoothed_track_and_the_scores_are_its_own(tmp_path, capsys):
    means, _ = batch(drawn(), TIMES)
    truth = tmp_path / "truth.csv"
    truth.write_text("time,x,y\n" + "".join(f"{time},{time},{1 - time}\n" for time in TIMES))
    words = ["replay", scenario_file(tmp_path, sensors=SENSORS), written(tmp_path, drawn())]
    words += ["--smooth", "--truth", truth, "--json", "--output"]
    for more in (["out.csv"], ["out.tum"], ["bag", "--plot", "plot.svg"]):
        paths = [word if word.startswith("-") else tmp_path / word for word in more]
        assert main(list(map(str, [*words, *paths]))) == 0
        result = json.loads(capsys.readouterr().out)
    errors = means[:, :2] - np.c_[TIMES, 1 - np.array(TIMES)]
    assert result["position_rmse"] == pytest.approx(np.sqrt((errors**2).sum(axis=1).mean()))
    assert result["smoothed"]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(row["x"]) for row in rows] == pytest.approx(np.repeat(means[:, 0], 4))
    assert np.loadtxt(tmp_path / "out_sensor_2.tum")[:, 1:3] == pytest.approx(means[:, :2])
    with Bag(tmp_path / "bag") as bag:
        states = [message.state for *_, message in bag.messages(["/sensor_3/estimate"])]
    assert np.array(states) == pytest.approx(means)
    assert (tmp_path / "plot.svg").stat().st_size > 1000


def test_steps_whose_numbers_fail_are_counted_and_the_rest_is_smoothed(tmp_path, caplog):
    model = {"type": "linear", "A": [[1000.0]], "Q": [[1.0]]}
    sensors = [{"nodes": [0], "type": "linear", "C": [[1.0]], "R": 1.0}]
    setup = scenario(
        model=model, sensors=sensors, prior={"covariance": 1}, filter={"type": "flooding"}
    )
    (tmp_path / "in.csv").write_text("time,sensor,value_0\n0.1,0,1\n0.2,0,500\n4,0,1\n4.1,0,700\n")
    tracks = tracks_of(setup, tmp_path / "in.csv")
    assert np.isfinite([each.means for each in tracks]).all()
    assert [tracks[step].means.item() for step in (0, -2)] == pytest.approx([0.5, 0.7], abs=0.01)
    assert "nothing is smoothed across them" in caplog.text
