"""Follow a cart with the three sensors of config/yard.yaml, one reading at a time."""

import numpy as np

from dkf_ros import Tracker

tracker, random = Tracker("yard"), np.random.default_rng(0)
for time in np.arange(0.05, 10, 0.1):
    cart = np.array([0.5 * time, 2.0])
    tracker.add("door/position", time, cart + random.normal(0, 0.1, 2))
    tracker.add("shed/range", time - 0.3, np.hypot(*(cart - [15.15, 15])))  # Late is no harm.

estimate = tracker.estimate(10.0)
print("x, y, vx, vy:", estimate.mean.round(2))
print("deviations:  ", np.sqrt(estimate.covariance.diagonal()).round(2))
