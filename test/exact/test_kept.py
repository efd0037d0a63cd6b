"""Gains are kept once they have converged, and no sooner."""

import numpy as np
from numpy.testing import assert_allclose

from dkf_ros import load_scenario
from dkf_ros.filters.kept import Converging
from dkf_ros.simulation.trials import Batch, array_trials


def test_a_network_whose_rounding_errors_cycle_comes_to_rest_at_the_true_limit(monkeypatch):
    def last_covariances():
        trials = array_trials(load_scenario("ring20"), Batch(1, 1, 0), 0)
        return [next(trials).nodes.covariance for _ in range(120)][-2:]

    before, last = last_covariances()
    monkeypatch.setattr(Converging, "_is_near", lambda *_: False)
    assert np.array_equal(before, last)
    assert_allclose(last, last_covariances()[1], rtol=0, atol=1e-13)


def test_a_small_variance_counts_as_much_as_a_large_one():
    doubled = Converging(lambda covariance: 2 * covariance)
    doubled(np.diag([1e6, 1e-12]))
    assert doubled(np.diag([1e6 + 1e-9, 1e-12]))[0, 0] == 2e6
    assert doubled(np.diag([1e6, 1.5e-12]))[1, 1] == 3e-12
