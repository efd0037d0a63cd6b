"""The parts of `dkf tune` that a short simulated recording would not bring out."""

import numpy as np
import pytest
from tuning_cases import anchors, document, record

from dkf_ros import load_scenario, replay
from dkf_ros.recordings.reader import open_recording
from dkf_ros.tuning import bursts, readings
from dkf_ros.tuning.fit.likelihood import Innovations, likeliest_tails
from dkf_ros.tuning.fit.maximize import Optimum
from dkf_ros.tuning.fit.observability import Sensitivity
from dkf_ros.tuning.fit.passes import Pass, Passes
from dkf_ros.tuning.fit.prior import Prior
from dkf_ros.tuning.fit.systematic import doubtful_scales, systematic_covariance
from dkf_ros.tuning.numbers import DRIFT_TIME, MOTION, OFFSET, SCALE, Numbers
from dkf_ros.tuning.readings import all_records, excerpt, take_readings

ERRING = anchors(offset=0.2, scale=1.05, drift={"deviation": 0.1, "time": 2})


def taken(folder, sensors, seconds, **changes):
    given = document(sensors, **changes)
    scenario, (recording, _) = load_scenario(given), record(folder, given, seconds)
    with open_recording(recording, scenario) as source:
        found = take_readings(scenario, source)
    return found, Numbers(scenario, found.entries), scenario, recording


def test_each_vector_of_a_pass_gives_the_estimates_of_a_replay(tmp_path):
    found, numbers, scenario, recording = taken(tmp_path, ERRING, 3)
    other = numbers.given + 0.1 * numbers.of(MOTION, OFFSET)
    vectors = np.array([other, numbers.given])
    passes = Passes(found, numbers, lambda: None)
    means = passes.run(found.stretches, vectors, gated=False).sampled_means
    replayed = []
    replay(scenario, recording, on_step=lambda step, _: replayed.append(step.centralized.belief))
    # The first vector alone decides where the target is found, so the second catches up later.
    assert means[-1, 1] == pytest.approx(replayed[-1].mean[:, 0], abs=1e-6)
    assert means[-1, 0] != pytest.approx(replayed[-1].mean[:, 0], abs=1e-3)


def test_the_excerpt_is_the_middle_and_starts_from_what_was_known(tmp_path, monkeypatch):
    found, *_ = taken(tmp_path, anchors(), 10)
    monkeypatch.setattr(readings, "_EXCERPT_STAMPS", 10)
    (part,) = excerpt(found.stretches, [{step: f"at {step}" for step in range(51)}])
    assert (part.busy_steps, part.start) == (list(range(21, 31)), "at 20")


def test_a_recording_of_fast_sensors_is_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr(bursts, "_FEW_STAMPS", 100)
    found, *_ = taken(tmp_path, [{"type": "position", "R": 1}], 1, period=0.004)
    assert found.total == len(all_records(found.stretches)) == 2 * 62  # Every third burst


@pytest.mark.parametrize(("largest", "wild"), [(20, False), (2500, True)])
def test_one_wild_reading_among_thousands_counts_as_an_outlier(largest, wild):
    squared = np.append(np.random.default_rng(0).chisquare(1, 12_001), largest)[:, None]
    innovations = Innovations(np.zeros(len(squared)), np.ones(len(squared)), squared, 0 * squared)
    optimum = Optimum(
        None, None, likeliest_tails(innovations), Pass(innovations, [], None), settled=True
    )
    assert optimum.has_outliers == wild


def test_a_drift_leaves_an_offset_the_less_certain_the_less_geometry_checks_it(tmp_path):
    _, numbers, *_ = taken(tmp_path, ERRING, 1)
    identity, offsets = np.eye(len(numbers)), numbers.of(OFFSET)
    variances = [
        systematic_covariance(
            numbers,
            numbers.given,
            Sensitivity(identity, share * identity),
            offsets,
            9 + 0 * offsets,
        ).diagonal()[offsets]
        for share in (1, 0.1)
    ]
    assert variances[0] == pytest.approx(np.full(4, 0.1**2 / 8), rel=0.01)
    assert variances[1] == pytest.approx(10 * variances[0], rel=0.01)


@pytest.mark.parametrize(
    ("share", "change", "doubted"), [(0.05, 0.01, True), (0.05, 1, False), (0.5, 0.01, False)]
)
def test_a_poorly_checked_scale_must_explain_more_than_the_drift(tmp_path, share, change, doubted):
    _, numbers, *_ = taken(tmp_path, ERRING, 1)
    identity, scales = np.eye(len(numbers)), numbers.of(SCALE)
    sensitivity, vector = Sensitivity(identity, share * identity), numbers.given + change * scales
    assert (doubtful_scales(numbers, vector, sensitivity, scales) == scales & doubted).all()


@pytest.mark.parametrize("huddled", [False, True])
def test_only_anchors_in_a_huddle_must_share_their_drifts_time(tmp_path, huddled):
    _, numbers, *_ = taken(tmp_path, ERRING, 1)
    free = numbers.of(DRIFT_TIME)
    relative = [np.flatnonzero(numbers.of(OFFSET)).tolist()] * huddled
    prior = Prior(numbers, free, numbers.given, np.ones(len(numbers)), relative)
    likeliest, information = np.array([1.0, -1, 0, 0]), 50 * np.eye(4)
    prior.adapt(likeliest, np.zeros(4), information)
    fitted = np.linalg.solve(information + prior.precision, information @ likeliest)
    assert fitted == pytest.approx(likeliest * (not huddled), abs=0.1)
