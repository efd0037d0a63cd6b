"""`tune` finds cameras' offsets and frames from their agreement."""

import numpy as np
import pytest
from tuning_cases import by_name, document, write_csv

from dkf_ros import InputError, load_scenario, tune
from dkf_ros.estimators.anonymous.scan import Scan
from dkf_ros.tuning.survey.pairing import turned
from dkf_ros.tuning.survey.viewpoint import viewpoint_of

CAMERA = {"type": "position", "R": 0.0025}
OFFSETS = np.array([[0.5, -0.2], [-0.3, 0.4], [-0.2, -0.2]])
FRAMES = [(0.0, [0, 0]), (2.4, [-40, 7]), (-1.1, [3, 250])]


def people(time, count=4):
    rates = np.array([[0.31, 0.47], [0.52, 0.23], [0.19, 0.37], [0.43, 0.61]])[:count]
    return [12, -3] + 3 * np.sin(rates * time + np.arange(2 * count).reshape(-1, 2))


def film(folder, seen, count=4, lag=0.0, **cells):
    """`seen` gives a camera's values for points. Each misses some, and adds a ghost at times."""
    generator, rows = np.random.default_rng(1), []
    for step, camera in np.ndindex(100, 3):
        time = 0.25 * step + lag * camera
        points = people(time, count) + generator.normal(0, 0.05, (count, 2))
        points = points[generator.random(count) < 0.9]
        if generator.random() < 0.2:
            points = np.vstack([points, generator.uniform([9, -6], [15, 0])])
        names = cells.get("names", "xy")
        rows += [
            {"time": round(time, 3), "sensor": camera} | dict(zip(names, values, strict=True))
            for values in seen(camera, points)
        ]
    return write_csv(folder / "film.csv", rows)


def tuned(recording, sensors=(CAMERA,) * 3, hold=(), *, tracking=False, **changes):
    model = {"type": "constant_velocity", "acceleration_noise": 0.5}
    given = document(sensors, period=0.25, model=model, targets={"type": "anonymous"}) | changes
    hold = [*hold, "model", "probability"] if given["targets"] and not tracking else hold
    return tune(load_scenario({k: v for k, v in given.items() if v}), recording, hold=hold)


def offsets(result):
    return np.array([each.get("offset", [0, 0]) for each in result["scenario"]["sensors"]])


def in_own_frame(camera, points):
    yaw, translation = FRAMES[camera]
    return turned(points - translation, -yaw)


def framed(*cameras):
    sensors = [CAMERA | ({"frame": f"eye{c}"} if c in cameras else {}) for c in range(3)]
    return {"sensors": sensors, "transforms": {f"eye{camera}": "unknown" for camera in cameras}}


def test_offsets_noise_and_clutter_come_from_cameras_that_are_not_in_step(tmp_path):
    recording = film(tmp_path, lambda camera, points: points + OFFSETS[camera] + 1, lag=0.06)
    result = tuned(recording, [CAMERA | {"R": 0.01, "detection": {"clutter": 1}}] * 3)
    assert offsets(result) == pytest.approx(OFFSETS, abs=0.015)
    assert by_name(result)["sensors[1].R"]["after"] == pytest.approx(0.0025, rel=0.25)
    # A ghost in every fifth scan over 36 square metres, and the hundredth that both others miss.
    assert 0.2 / 36 / 2 < by_name(result)["sensors[1].detection.clutter"]["after"] < 0.2 / 36 * 2
    assert "only the differences" in result["undetermined"][0]["reason"]


@pytest.mark.parametrize("guess", [1e-4, 9])
def test_the_guess_of_the_noise_does_not_matter(tmp_path, guess):
    recording = film(tmp_path, lambda camera, points: points + OFFSETS[camera])
    result = by_name(tuned(recording, [CAMERA | {"R": guess}] * 3))
    assert result["sensors[1].R"]["after"] == pytest.approx(0.0025, rel=0.15)


def test_the_tracks_show_the_motion_and_how_often_each_camera_detects(tmp_path):
    generator, rows, chances = np.random.default_rng(0), [], [0.95, 0.8, 0.6]
    velocities = np.cumsum(generator.normal(0, (0.04 * 0.25) ** 0.5, (100, 6, 2)), axis=0)
    paths = 0.25 * np.cumsum(velocities, axis=0) + 30 * np.arange(6)[:, None]
    for step, camera in np.ndindex(100, 3):
        points = paths[step][generator.random(6) < chances[camera]]
        points = points + generator.normal(0, 0.05, points.shape)
        rows += [{"time": step / 4, "sensor": camera, "x": x, "y": y} for x, y in points]
    result = tuned(write_csv(tmp_path / "crowd.csv", rows), tracking=True)["scenario"]
    assert 0.04 < result["model"]["acceleration_noise"] < 0.08
    found = [each["detection"]["probability"] for each in result["sensors"]]
    assert found == pytest.approx(chances, abs=0.04)


@pytest.mark.parametrize("moves", [False, True])
def test_a_camera_stands_where_its_covariances_point_unless_it_moves(moves):
    points = np.vstack([people(time) for time in range(20)])
    eyes = [3, 5] + moves * np.random.default_rng(0).normal(0, 5, points.shape)
    covariances = np.eye(2) + np.einsum("ki,kj->kij", points - eyes, points - eyes)
    found = viewpoint_of([Scan(0, 0, None, points, covariances)])
    assert found is None if moves else found[0] == pytest.approx([3, 5])


def test_the_others_are_calibrated_against_a_held_camera(tmp_path):
    recording = film(tmp_path, lambda camera, points: points + OFFSETS[camera])
    result = tuned(recording, [CAMERA | {"offset": [0.5, -0.2]}, CAMERA, CAMERA], ["sensor_0"])
    assert offsets(result) == pytest.approx(OFFSETS, abs=0.015)
    assert by_name(result)["sensors[0].offset.x"]["status"] == "held"


def test_scanners_get_offsets_of_range_and_bearing(tmp_path):
    places, errors = np.array([[6, -8], [18, -6], [11, 4]]), [[0.2, 0], [0, 0.03], [-0.1, -0.02]]

    def seen(camera, points):
        sights = (points - places[camera]) @ [1, 1j]
        return np.c_[np.abs(sights), np.angle(sights) - 0.7] + errors[camera]

    scanner = {"type": "range_bearing", "R": [0.0025, 5e-5], "heading": 0.7}
    sensors = [scanner | {"position": place} for place in places.tolist()]
    found = offsets(tuned(film(tmp_path, seen, names=("range", "bearing")), sensors))
    assert (np.abs(found - errors) < [0.03, 0.004]).all()


@pytest.mark.parametrize("cameras", [(1, 2), (0, 1, 2)])
def test_whole_frames_are_found(tmp_path, cameras):
    result = tuned(film(tmp_path, in_own_frame), **framed(*cameras))
    transforms, middle = load_scenario(result["scenario"]).transforms, np.array([[12.0, -3]])
    for camera in cameras:
        rotation, translation = transforms[f"eye{camera}"]
        placed = rotation[:2, :2] @ in_own_frame(camera, middle)[0] + translation[:2]
        assert placed == pytest.approx(middle[0], abs=0.015)
        yaw = result["scenario"]["transforms"][f"eye{camera}"]["yaw"]
        assert yaw == pytest.approx(FRAMES[camera][0], abs=0.006)
    assert result["survey"].get("convention") == ("map is the frame eye0" if 0 in cameras else None)


def test_frames_are_found_for_one_target_too(tmp_path):
    recording, hold = film(tmp_path, in_own_frame, count=1), ["model", "drift", "scale"]
    result = tuned(recording, hold=hold, targets=None, prior=None, **framed(1, 2))
    assert result["scenario"]["transforms"]["eye1"]["yaw"] == pytest.approx(2.4, abs=0.01)
    assert by_name(result)["sensors[1].R.x"]["after"] < 0.01


def elsewhere(camera, points):
    """The last camera sees other people."""
    return points if camera < 2 else [12, -3] + 3 * np.sin(7 * points[:, ::-1])


def test_a_camera_that_shares_no_target_is_left_alone_or_refused(tmp_path):
    recording = film(tmp_path, elsewhere)
    result = tuned(recording, tracking=True)
    assert result["scenario"]["sensors"][2] == CAMERA | {"nodes": [2]}
    assert "sensors[2].offset.x" in result["undetermined"][0]["names"]
    with pytest.raises(InputError, match=r"cannot find transforms eye2: no other .* Record"):
        tuned(recording, **framed(2))


def test_a_frame_that_no_sensor_uses_is_named(tmp_path):
    with pytest.raises(InputError, match="transforms attic: no sensor has positions"):
        tuned(film(tmp_path, elsewhere), transforms={"attic": "unknown"})
