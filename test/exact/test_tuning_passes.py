"""The likelihood that a pass gives, against densities worked out by hand."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from tuning_cases import anchors, document, record

from dkf_ros import load_scenario
from dkf_ros.estimators.packing import KINDS
from dkf_ros.recordings.reader import open_recording
from dkf_ros.tuning.fit import subsets
from dkf_ros.tuning.fit.passes import Passes
from dkf_ros.tuning.numbers import MOTION, NOISE, OFFSET, SCALE, Numbers
from dkf_ros.tuning.readings import all_records, take_readings


def taken(folder, sensors, seconds):
    given = document(sensors)
    scenario, (recording, _) = load_scenario(given), record(folder, given, seconds)
    with open_recording(recording, scenario) as source:
        readings = take_readings(scenario, source)
    return readings, Numbers(scenario, readings.entries)


def innovations(readings, numbers, vectors):
    passes = Passes(readings, numbers, lambda: None)
    return passes.run(readings.stretches, np.array(vectors), gated=False).innovations


def test_the_likelihood_is_the_density_of_the_readings_as_they_came(tmp_path):
    R, scale, offset = np.array([[0.04, 0.01], [0.01, 0.09]]), np.c_[[1.3, 0.6]], np.c_[[0.2, -0.4]]
    readings, numbers = taken(tmp_path, [{"type": "position", "R": R.tolist()}], 2)
    vector = numbers.given + np.log(2) * numbers.of(NOISE)
    vector[numbers.of(SCALE)], vector[numbers.of(OFFSET)] = scale[:, 0], offset[:, 0]
    found = innovations(readings, numbers, [numbers.given, vector])

    model, belief = readings.scenario.model, readings.scenario.prior
    C, step, expected = scale * np.eye(2, 4), readings.stretches[0].steps.start - 1, []
    for each in all_records(readings.stretches):
        mean, P = model.coast(belief, each.stamp // model.period_ns - step)
        miss, S = each.observation.values - C @ mean - offset, C @ P @ C.T + 2 * R
        expected.append(multivariate_normal(cov=S).logpdf(miss[:, 0]))
        gain, step = P @ C.T @ np.linalg.inv(S), each.stamp // model.period_ns
        belief = belief._replace(mean=mean + gain @ miss, covariance=P - gain @ S @ gain.T)
    ours = -(found.squared + found.log_variance)[:, 1] / 2 - np.log(2 * np.pi)
    assert len(expected) >= 10
    assert ours == pytest.approx(expected, rel=1e-6)


def test_many_sensors_are_judged_in_subsets_that_share_the_motion(tmp_path, monkeypatch):
    sensors = [{"type": "position", "R": 0.1 * (1 + index)} for index in range(4)]
    readings, numbers = taken(tmp_path, sensors, 2)
    monkeypatch.setattr(subsets, "_MOST_AT_ONCE", 3)
    monkeypatch.setattr(subsets, "_SUBSET", 2)
    first = readings.entries[0]
    nudges = [0, numbers.of(OFFSET, entry=first), numbers.of(MOTION)]
    found = innovations(readings, numbers, [numbers.given + 0.1 * each for each in nudges])
    for place, entry in enumerate(readings.entries):
        given, offset, motion = found.squared[found.sources == entry.sources[0]].T
        assert np.isfinite(given).all()
        assert (offset != given).any() == (place in (0, 2))
        assert (motion != given).any()


def test_a_type_written_in_python_has_the_slope_that_a_compiled_one_has(tmp_path):
    readings, numbers = taken(tmp_path, anchors(), 4)
    nudges = [0, numbers.of(OFFSET, entry=readings.entries[0]), numbers.of(NOISE)]
    vectors = [numbers.given + 0.01 * each for each in nudges]
    compiled = innovations(readings, numbers, vectors)
    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(KINDS, "range")
        linearized = innovations(readings, numbers, vectors)
    ours, theirs = ((each.squared + each.log_variance)[16:] for each in (linearized, compiled))
    assert ours[:, 0] == pytest.approx(theirs[:, 0], abs=1e-6)
    assert ours[:, 1:] - ours[:, :1] == pytest.approx(theirs[:, 1:] - theirs[:, :1], abs=3e-3)
