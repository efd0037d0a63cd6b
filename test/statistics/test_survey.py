"""`tune` finds where fixed sensors are, on simulated walks whose true layout is known."""

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes
from tuning_cases import document, write_csv

from dkf_ros import InputError, load_scenario, replay, tune
from dkf_ros.cli.main import main
from dkf_ros.models.sensors import SensorType, register_sensor_type
from dkf_ros.recordings.reader import open_recording
from dkf_ros.scenario.document import write_document
from dkf_ros.tuning.output import with_changes
from dkf_ros.tuning.stage import Held
from dkf_ros.tuning.survey.places import PlaceSurvey

PLACES = np.array([[23, -24.5], [36.5, -26], [38, -15], [24.5, -13.5], [30.5, -11]])
SLIPS = np.array([[0.3, -0.2], [-0.4, 0.1], [0.1, 0.4], [0.2, -0.3], [-0.2, 0]])
MODEL = {"type": "constant_velocity", "acceleration_noise": 0.5}
TIMES = np.arange(1, 101) * 0.4
WALK = PLACES.mean(axis=0) + np.c_[5 * np.sin(0.31 * TIMES), 4.5 * np.sin(0.47 * TIMES + 1)]
ONLY_PLACES = ["model", "R", "drift", "offset", "scale"]


@register_sensor_type
class Loudness(SensorType):
    name, values = "survey_loudness", ("level",)

    def predict(self, target, sensor, parameters):
        return [30 / (1 + np.linalg.norm(target.position - sensor.position)) ** 0.5]


def scenario(sensors, **changes):
    given = document(sensors, period=0.4, model=MODEL)
    return load_scenario({key: given[key] for key in given if key != "prior"} | changes)


def at(places, **keys):
    return [{"type": "range", "R": 4e-4, "position": list(map(float, p))} | keys for p in places]


def unknown(count):
    return [{"type": "range", "R": 4e-4, "position": "unknown"} for _ in range(count)]


def walk(folder, sensors, path=WALK, reach=np.inf, wild=0, **changes):
    generator, rows, true = np.random.default_rng(0), [], scenario(sensors, **changes)
    states = np.vstack([path.T, np.gradient(path, TIMES, axis=0).T])
    for spec in true.sensors:
        model = spec.model
        values = model.measure(states).T + generator.normal(0, model.R[0, 0] ** 0.5, (len(path), 1))
        values += 4 * (generator.random(values.shape) < wild)
        rows += [
            {"time": round(time, 3), "sensor": spec.node}
            | dict(zip(model.components, value, strict=True))
            for time, value in zip(TIMES, values, strict=True)
            if value[0] < reach
        ]
    return write_csv(folder / "walk.csv", sorted(rows, key=lambda row: row["time"]))


def surveyed(sensors, recording, hold=("offset", "scale"), distances=(), **changes):
    """The survey alone, without the fit of the noises that follows it in `tune`."""
    given = scenario(sensors, **changes)
    survey = PlaceSurvey(given, Held(hold), distances, 0.01, lambda: None)
    with open_recording(recording, with_changes(given, survey.as_exact())) as source:
        stage, _, added = survey.run(given, source)
    document = with_changes(given, stage.changes).document
    found = [each["position"] for each in document["sensors"] if "position" in each]
    return np.array(found), vars(stage) | {"scenario": document, "added_covariance": added}


def misfit(found, true=PLACES):
    found, true = found - found.mean(axis=0), true - true.mean(axis=0)
    return np.abs(found @ orthogonal_procrustes(found, true)[0] - true).max()


def test_typed_places_get_their_shape_through_outliers_and_a_shared_offset(tmp_path):
    recording = walk(tmp_path, at(PLACES, offset=0.2), wild=0.04)
    found, result = surveyed(at(PLACES + SLIPS, position_deviation=0.3), recording, ["scale"])
    assert misfit(found) < 0.04 < 0.3 < misfit(PLACES + SLIPS)
    rows = result["survey"]["places"]
    moves = np.linalg.norm(found - PLACES - SLIPS, axis=1)
    assert [row["moved"] for row in rows] == pytest.approx(moves, abs=1e-3)
    # Only the typed places say where the shape lies: 0.3 m over five, and the turn as much again.
    written = [each["position_deviation"] for each in result["scenario"]["sensors"]]
    assert written == pytest.approx([0.3 * (2 / 5) ** 0.5] * 5, rel=0.2)
    assert min(result["added_covariance"][:2]) > 0.3**2 / 5


def test_a_second_survey_does_not_count_the_typed_places_again(tmp_path):
    recording = walk(tmp_path, at(PLACES))
    _, first = surveyed(at(PLACES + SLIPS, position_deviation=0.3), recording)
    model = MODEL | {"added_covariance": first["added_covariance"].tolist()}
    _, second = surveyed(first["scenario"]["sensors"], recording, model=model)
    before, after = ([row["deviation"] for row in r["survey"]["places"]] for r in (first, second))
    assert after == pytest.approx(before, rel=0.1)


def test_the_covariance_holds_a_shift_that_all_the_places_share(tmp_path):
    recording = walk(tmp_path, at(PLACES))
    typed = scenario(at(PLACES + SLIPS + [0.2, -0.1], position_deviation=0.3))
    result = tune(typed, recording, hold=ONLY_PLACES)
    rows = [{"time": t, "x": x, "y": y} for t, (x, y) in zip(TIMES, WALK, strict=True)]
    truth = write_csv(tmp_path / "truth.csv", rows)
    assert 0.4 < replay(load_scenario(result["scenario"]), recording, truth=truth)["nees"] < 1.5


@pytest.mark.parametrize(
    "keys",
    [
        {"type": "bearing", "R": 1e-6, "heading": 2.5},
        {"type": "range_rate", "R": 1e-5},
        {"type": "signal_strength", "R": 1e-4, "parameters": {"power": -40}},
        {"type": "survey_loudness", "R": 1e-5},
    ],
    ids=lambda keys: keys["type"],
)
def test_a_sensor_of_any_type_is_placed_among_exact_anchors(tmp_path, keys):
    recording = walk(tmp_path, at(PLACES[:4]) + at(PLACES[4:], **keys))
    typed = at(PLACES[4:] + SLIPS[0], position_deviation=0.5, **keys)
    found, result = surveyed(at(PLACES[:4]) + typed, recording)
    assert found[:4].tolist() == PLACES[:4].tolist()
    deviation = result["scenario"]["sensors"][4]["position_deviation"]
    assert np.abs(found[4] - PLACES[4]).max() < 2 * deviation < 0.25


def test_the_reference_of_a_range_difference_moves_with_its_anchor(tmp_path):
    def ring(places, **keys):
        references = np.roll(places, 1, axis=0).tolist()
        return [
            each | {"type": "range_difference", "parameters": {"reference": reference}}
            for each, reference in zip(at(places, **keys), references, strict=True)
        ]

    recording = walk(tmp_path, ring(PLACES, R=1e-5))
    found, result = surveyed(ring(PLACES + SLIPS, position_deviation=0.3), recording)
    assert misfit(found) < 0.05
    assert result["scenario"]["sensors"][1]["parameters"]["reference"] == found[0].tolist()


def test_anchors_are_found_from_nothing_though_none_hears_the_whole_walk(tmp_path):
    places = np.vstack([PLACES, [[30.5, -26], [21.5, -17]]])
    found, result = surveyed(unknown(7), walk(tmp_path, at(places), reach=12, wild=0.02))
    assert misfit(found, places) < 0.05
    assert [*found[0], found[1, 1]] == [0, 0, 0]
    assert min(found[1, 0], found[2, 1]) > 0
    assert "sensor_0/range is the origin" in result["survey"]["convention"]


@pytest.mark.parametrize("known", [1, 2, 3])
def test_typed_anchors_keep_their_frame_for_the_unknown(tmp_path, known):
    sensors = at(PLACES[:known]) + unknown(5 - known)
    found, result = surveyed(sensors, walk(tmp_path, at(PLACES)))
    assert found[:known].tolist() == PLACES[:known].tolist()
    assert misfit(found) < 0.04
    assert ("convention" in result["survey"]) == (known < 3)


def test_a_receiver_gives_its_frame_to_an_unknown_anchor(tmp_path):
    receiver = [{"type": "position", "R": 1e-4}]
    found, _ = surveyed(receiver + unknown(1), walk(tmp_path, receiver + at(PLACES[:1])))
    assert found[0] == pytest.approx(PLACES[0], abs=0.04)


def test_one_taped_distance_gives_the_scale(tmp_path):
    recording, metres = walk(tmp_path, at(PLACES, scale=1.07)), np.hypot(*(PLACES[0] - PLACES[2]))
    plain, taped = (
        surveyed(unknown(5), recording, ["offset"], distances)[0]
        for distances in ([], [(0, "sensor_2/range", metres)])
    )
    assert max(misfit(plain / 1.07), misfit(taped)) < 0.04


HUDDLE = PLACES.mean(axis=0) + [25, 0] + (PLACES - PLACES.mean(axis=0)) / 6
LINE = PLACES.mean(axis=0) + np.outer(np.sin(0.3 * TIMES), [5, 2])


@pytest.mark.parametrize(
    ("places", "path", "reason"),
    [
        (HUDDLE, WALK, "close together"),
        (PLACES, WALK[:1].repeat(len(WALK), axis=0), "hardly moves"),
        (PLACES[:2], WALK, "none checks another"),
    ],
)
def test_what_geometry_cannot_decide_stays_as_typed(tmp_path, caplog, places, path, reason):
    recording, typed = walk(tmp_path, at(places), path), places + SLIPS[: len(places)] / 3
    found, result = surveyed(at(typed, position_deviation=0.1), recording)
    assert found.tolist() == typed.tolist()
    assert reason in result["undetermined"][0]["reason"] in caplog.text
    with pytest.raises(InputError, match=r"cannot find sensor_0/range.* Record a minute"):
        surveyed(unknown(len(places)), recording)


def test_a_straight_walk_does_not_say_on_which_side_an_anchor_is(tmp_path):
    with pytest.raises(InputError, match="several layouts fit alike"):
        surveyed(unknown(5), walk(tmp_path, at(PLACES), LINE))


def test_a_slip_is_mended_and_named_and_a_held_place_stays(tmp_path, caplog):
    typed = at(PLACES + np.outer([0, 0, 1, 0, 0], [1.5, -1]), position_deviation=0.05)
    found, result = surveyed(typed, walk(tmp_path, at(PLACES)), ["offset", "scale", "sensor_0"])
    assert found == pytest.approx(PLACES, abs=0.1)
    assert result["scenario"]["sensors"][0] == typed[0] | {"nodes": [0]}
    assert caplog.text.count("moved by") == caplog.text.count("sensor_2/range moved by") == 1


def test_the_command_prints_the_moves_and_draws_the_layout(tmp_path, capsys):
    given, output, plot = (tmp_path / name for name in ("a.yaml", "b.yaml", "layout.svg"))
    sensors = at(PLACES[:4] + SLIPS[:4], position_deviation=0.3) + unknown(1)
    given.write_text("# The hall\n" + write_document(document(sensors, period=0.4, model=MODEL)))
    words = ["tune", given, walk(tmp_path, at(PLACES)), "--output", output, "--plot", plot]
    assert main([*map(str, words), "--hold", ",".join(ONLY_PLACES)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert any(line.startswith("E sensor_4/range") and "unknown" in line for line in lines)
    sketch = "".join(line for line in lines if set(line) <= set(" .ABCDE"))
    assert sketch.replace(" ", "").replace(".", "") == "EDCAB"  # From north to south
    assert output.read_text().startswith("# The hall\n")
    assert plot.read_text().count("sensor_4/range") == 1


@pytest.mark.parametrize(
    ("sensors", "options", "complaint"),
    [
        ([unknown(1)[0] | {"type": "bearing"}, *at(PLACES)], {}, "only anchors that read a range"),
        (unknown(3), {"distances": [(0, "x/range", 3)]}, "x/range is not one fixed sensor"),
        (unknown(3), {"distances": [(0, 1, "3m")]}, "3m is no number"),
        (unknown(3), {"distances": [(1, 1, 3)]}, "two different sensors"),
        (at(PLACES), {"distances": [(0, 1, 3)]}, "has a position_deviation"),
        (unknown(3), {"scale_deviation": 7}, "from 0 to 1"),
    ],
)
def test_what_cannot_be_surveyed_is_refused_before_any_work(sensors, options, complaint):
    with pytest.raises(InputError, match=complaint):
        tune(scenario(sensors), "absent.csv", **options)


def test_a_consensus_filter_gets_places_that_it_can_run_with(tmp_path):
    given = scenario(unknown(5), filter={"type": "modified_ci"})
    result = tune(given, walk(tmp_path, at(PLACES)), hold=ONLY_PLACES)
    assert (
        misfit(
            np.array(
                [s.model.mount.position[:2] for s in load_scenario(result["scenario"]).sensors]
            )
        )
        < 0.04
    )
    assert not any("position_deviation" in each for each in result["scenario"]["sensors"])


@pytest.mark.parametrize("rise", [0, 2])
def test_heights_are_fitted_only_if_the_target_rises_and_falls(tmp_path, rise):
    places, slips = np.c_[PLACES, [0, 6, 0.5, 5.5, 6]], np.c_[SLIPS, SLIPS[::-1, 0]]
    space = {"model": MODEL | {"dimensions": 3}}
    recording = walk(tmp_path, at(places), np.c_[WALK, 3 + rise * np.sin(0.7 * TIMES)], **space)
    found, result = surveyed(at(places + slips, position_deviation=0.3), recording, **space)
    if rise:
        assert misfit(found, places) < 0.06
    else:
        assert found[:, 2] == pytest.approx((places + slips)[:, 2], abs=1e-3)
        assert misfit(found[:, :2]) < misfit(PLACES + SLIPS) / 2
        assert result["scenario"]["sensors"][0]["position_deviation"][2] == 0.3
        assert result["undetermined"][0]["names"][0] == "sensors[0].position.z"
