"""The confidence interval of Monte Carlo's MSE holds the expected MSE as often as it says."""

import numpy as np
import pytest
from builders import scenario
from scipy import stats

from dkf_ros import simulate
from dkf_ros.cli.main import main
from dkf_ros.simulation.tally import Spread, student_bound


def coverage(runs, **arguments):
    """The MSE is unbiased, so the mean of many runs stands for its expected value."""
    setup = scenario(filter={"type": "ci", "rounds": 1})
    results = [simulate(setup, steps=4, seed=seed, **arguments) for seed in range(runs)]
    expected = np.mean([result.mse for result in results])
    return np.mean([low < expected < high for low, high in (r.mse_interval for r in results)])


def test_it_covers_with_independent_trials():
    assert 0.91 < coverage(250, trials=40) < 0.985


def test_it_covers_where_a_hundred_trials_share_each_pattern_of_losses():
    assert 0.91 < coverage(250, trials=3200, loss=0.5) < 0.985


def test_it_covers_with_four_groups_of_unequal_sizes():
    random, covered = np.random.default_rng(0), 0
    for _ in range(2000):
        means, spread = random.gamma(25, 1 / 25, 4), Spread()
        spread.add(3 * means[:1], 3)
        spread.add(2 * means[1:], 2)
        low, high = spread.interval(means @ [3, 2, 2, 2] / 9)
        covered += low < 1 < high
    assert 0.93 < covered / 2000 < 0.97


@pytest.mark.parametrize("degrees", [1, 2, 3, 31, 99, 10**4, 10**9])
def test_students_bound_is_scipys(degrees):
    assert student_bound(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-4)


def test_there_is_none_for_one_trial_or_an_unbounded_error():
    assert simulate(scenario(), trials=1, steps=5).mse_interval is None
    blind = scenario(filter={"type": "cm", "rounds": 1})
    assert simulate(blind, trials=5, steps=5).mse_interval is None


def test_the_command_prints_it(capsys):
    assert main(["simulate", "ring20", "--steps", "20"]) == 0
    *_, everyone, _, sentence = capsys.readouterr().out.splitlines()
    low, high = sentence.removeprefix("The 95% confidence interval of the MSE is ").split(" to ")
    assert float(low) < float(everyone.split()[2]) < float(high.rstrip("."))
