"""Warnings of what is allowed but will disappoint."""

import logging

from dkf_ros.analysis.stability import quick_instability
from dkf_ros.scenario.spec import Scenario

_log = logging.getLogger(__name__)


def warn_of_weaknesses(scenario: Scenario, delay: float) -> bool:
    """Returns whether the set-up is known to be unstable."""
    if reason := quick_instability(scenario):
        _log.warning("this set-up is unstable: %s", reason)
    if delay > scenario.period and scenario.filter.type not in ("flooding", "centralized"):
        _log.warning("with this delay every message misses its step. Only flooding can use them")
    return reason is not None
