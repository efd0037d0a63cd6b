"""The estimator that a setting calls for, and the window of steps over which it runs again."""

from math import ceil
from typing import Any

from dkf_ros.estimators.base import Estimator
from dkf_ros.estimators.single import SingleTarget
from dkf_ros.estimators.tagged import TaggedTargets
from dkf_ros.estimators.team.estimator import TeamEstimator
from dkf_ros.filters.setting import Setting
from dkf_ros.models.team import WINDOW_SECONDS

LONGEST_WINDOW = 10_000  # Steps
_DELAY_SECONDS = 5  # What the default window holds


def window_steps(setting: Setting) -> int:
    """By default some seconds, and three times the steps that a record needs to cross the graph."""
    options, period = setting.options, setting.model.period
    if options.window:
        return options.window
    if options.window_seconds:
        return min(ceil(options.window_seconds / period - 1e-9), LONGEST_WINDOW)
    hops = 0 if setting.network.is_open else setting.network.diameter
    crossing = ceil(hops / max(options.rounds, 1))
    seconds = _DELAY_SECONDS if setting.team is None else WINDOW_SECONDS
    return 3 * crossing + min(max(ceil(seconds / period), 10), LONGEST_WINDOW)


def estimator_of(setting: Setting) -> SingleTarget:
    return SingleTarget(setting.model, setting.prior, setting.patience, setting.mirror)


def estimator_for_targets(setting: Setting) -> Estimator[Any]:
    if (targets := setting.targets) is None:
        return setting.design(estimator_of)
    if setting.team is not None:
        return TeamEstimator(setting.team, setting.model, setting.prior, targets)
    if targets.type == "tagged":
        return TaggedTargets(setting.design(estimator_of), setting.model.size, targets)
    # It brings much of SciPy with it, which would slow every node's start.
    from dkf_ros.estimators.anonymous.estimator import AnonymousTargets

    return AnonymousTargets(setting.model, setting.prior, targets)
