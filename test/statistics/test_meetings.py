"""Six nodes that seldom meet, against a centralized filter on all that can have reached each."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from dkf_ros import load_scenario
from dkf_ros.models.gaussian import Belief
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import World, random_generator

NODES, STEPS, ROUNDS, PERIOD, TRIALS = 6, 1500, 2, 0.1, 50
NOISE, PRIOR = 0.5, [100.0, 4.0]
R = [0.1, 0.2, 0.4, 0.8, 1.6, 3.2]


def spells(random, on, off):
    """For each step, how many steps the present spell has lasted; 0 between spells."""
    ages, step = np.zeros(STEPS + 1, dtype=int), -int(random.integers(on + off))
    while step <= STEPS:
        length = int(on * random.uniform(0.7, 1.3))
        for age in range(length):
            if 0 < step + age <= STEPS:
                ages[step + age] = min(age + 1, step + age)
        step += length + 1 + int(random.exponential(off))
    return ages


def limit(contacts, sees, from_step):
    """The position's variance by step and node, with contacts counted from this step of theirs."""
    newest = np.zeros((STEPS + 1, NODES, NODES), dtype=int)  # Each origin's, that a node can have
    for step in range(1, STEPS + 1):
        known = newest[step - 1].copy()
        np.fill_diagonal(known, step)
        linked = (contacts[step] >= from_step) | np.eye(NODES, dtype=bool)
        for _ in range(ROUNDS):
            known = (linked[:, :, None] * known).max(axis=1)
        newest[step] = known
    # A filter for each step and node, all side by side. Both axes have the same covariance.
    pp, pv, vv = (np.full((STEPS + 1, NODES), value) for value in (PRIOR[0], 0.0, PRIOR[1]))
    for step in range(1, STEPS + 1):
        p, c, v = pp[step:], pv[step:], vv[step:]
        p += 2 * PERIOD * c + PERIOD**2 * v + NOISE * PERIOD**3 / 3
        c += PERIOD * v + NOISE * PERIOD**2 / 2
        v += NOISE * PERIOD
        information = (newest[step:] >= step) @ (sees[step] / R)
        gain = information / (1 + information * p)
        v -= gain * c * c
        c -= gain * c * p
        p -= gain * p * p
    return pp[1:]


def meet(seed, name="flooding", steps=STEPS, **sensor):
    """The nodes' position variances and their NEES, and the contacts and sightings behind them."""
    random = np.random.default_rng(seed)
    contacts = np.zeros((STEPS + 1, NODES, NODES), dtype=int)
    for a, b in combinations(range(NODES), 2):
        contacts[:, a, b] = contacts[:, b, a] = spells(random, 30, 400)
    sees = np.stack([spells(random, 50, 150) > 0 for _ in range(NODES)], axis=1)
    scenario = load_scenario(
        {
            "period": PERIOD,
            "model": {"type": "constant_velocity", "acceleration_noise": NOISE},
            "prior": {"covariance": np.repeat(PRIOR, 2)},
            "graph": {"type": "open"},
            "filter": {"type": name, "rounds": ROUNDS},
            "sensors": [
                {"nodes": [i], "type": "position", "R": R[i], **sensor} for i in range(NODES)
            ],
        }
    )
    world, (mean, covariance) = World(scenario, random_generator(seed), TRIALS), scenario.prior
    index = {name: node for node, name in enumerate(scenario.namespaces)}
    network = SteppedNetwork(
        replace(scenario, prior=Belief(np.repeat(mean, TRIALS, axis=1), covariance)),
        links=lambda a, b, time: contacts[time // scenario.period_ns, index[a], index[b]] > 0,
    )
    variances, nees = [], []
    for step in range(1, steps + 1):
        world.move()
        truth, readings = world.state, world.read(step * scenario.period_ns)
        estimates = network.step(step, [each for each in readings if sees[step, each.sensor]])
        errors = np.array([each.belief.mean - truth for each in estimates])
        covariances = np.array([each.belief.covariance for each in estimates])
        variances.append(covariances[:, 0, 0])
        nees.append((errors * np.linalg.solve(covariances, errors)).mean(axis=(1, 2)))
    return np.array(variances), np.array(nees), contacts, sees


def test_flooding_comes_within_five_percent_of_all_that_can_have_reached_a_node(caplog):
    variances, nees, contacts, sees = meet(1)
    assert (contacts > 0).mean() * NODES / (NODES - 1) == pytest.approx(3 / 43, abs=0.02)
    assert sees.mean() == pytest.approx(0.25, abs=0.06)
    ratio = np.exp(np.log(variances / limit(contacts, sees, 3)).mean())
    alone = np.exp(np.log(limit(contacts, sees, STEPS) / variances).mean())
    print(f"{ratio:.4f} of the limit, {alone:.1f} times better than alone, NEES {nees.mean():.3f}")
    assert ratio < 1.05
    assert alone > 3
    assert (variances >= limit(contacts, sees, 1) * (1 - 1e-6)).all()
    assert nees.mean(axis=0) == pytest.approx(1, abs=0.1)
    assert not caplog.records


def test_drift_states_come_and_go_with_the_meetings_and_stay_honest():
    """The drift is far larger than the noise, so a filter that lost track of it would show."""
    variances, nees, contacts, sees = meet(1, steps=500, drift={"deviation": 1.5, "time": 4})
    assert nees.mean(axis=0) == pytest.approx(1, abs=0.2)
    assert (variances >= limit(contacts, sees, 1)[:500] * (1 - 1e-6)).all()
    assert np.exp(np.log(limit(contacts, sees, STEPS)[:500] / variances).mean()) > 1
