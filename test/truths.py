"""The truth of a single target, as tests make it and read it."""

import numpy as np

from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.recordings.truth import read_truth


def single_truth(*state):
    return Tracks.true((SINGLE_TARGET,), np.array([state], dtype=float))


def true_samples(path, scenario, topic=None):
    """Stamps and states."""
    return [(each.stamp, each.state) for each in read_truth(path, scenario, topic).samples()]
