"""MOTA and IDF1 against motmetrics, and OSPA against Stone Soup."""

from datetime import datetime

import motmetrics
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.types.state import State

from dkf_ros.models.tracks import Tracks
from dkf_ros.simulation.matching import Matching, Pairing


def steps(seed):
    """Targets in a small room, and tracks that are lost, false, renamed and swapped."""
    random = np.random.default_rng(seed)
    places, names = random.uniform(0, 4, (7, 2)), np.arange(9)
    for step in range(60):
        places += random.normal(0, 0.2, places.shape)
        if random.random() < 0.2:
            swapped = random.choice(9, 2)
            names[swapped] = names[swapped[::-1]]
        if random.random() < 0.1:
            names[random.integers(9)] = 100 + step
        points = np.vstack([places, random.uniform(0, 4, (2, 2))]) + random.normal(0, 0.4, (9, 2))
        there = random.random(7) < 0.8 * (step % 20 not in (3, 4))
        followed = random.random(9) < 0.7 * (step % 20 not in (4, 5))
        yield np.flatnonzero(there), places[there], names[followed], points[followed]


def scores_of(seed):
    matching = Matching()
    for targets, places, tracks, points in steps(seed):
        truth = Tracks.true(tuple(map(str, targets)), places)
        matching.add(Pairing(truth, Tracks.true(tuple(map(str, tracks)), points), [0, 1]))
    return matching.scores()


@pytest.mark.parametrize("seed", range(4))
def test_mota_and_idf1_are_those_of_motmetrics(seed):
    events = motmetrics.MOTAccumulator(auto_id=True)
    for targets, places, tracks, points in steps(seed):
        distances = cdist(places, points)
        events.update(targets, tracks, np.where(distances <= 1, distances, np.nan))
    keys = ["mota", "idf1", "num_misses", "num_false_positives", "num_switches"]
    expected = motmetrics.metrics.create().compute(events, metrics=keys).iloc[0]
    scores = scores_of(seed)
    counts = [scores[key] for key in ("misses", "false_tracks", "switches")]
    assert min(counts) > 10
    assert [scores["mota"] / 100, scores["idf1"] / 100, *counts] == pytest.approx(list(expected))


def test_ospa_is_that_of_stone_soup():
    def states(points):
        return [State(point, timestamp=datetime(2020, 1, 1)) for point in points]

    metric = OSPAMetric(c=1, p=1)
    distances = [
        metric.compute_OSPA_distance(states(points), states(places)).value
        if len(points) + len(places)
        else 0
        for _, places, _, points in steps(0)
    ]
    assert scores_of(0)["ospa"] == pytest.approx(np.mean(distances))
