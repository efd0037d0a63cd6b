"""Times that are plain numbers, whose unit is declared or shows in their size."""

from decimal import Decimal

from dkf_ros.models.steps import SECOND
from dkf_ros.scenario.feed import TIME_UNITS

LATEST_TIME = 2**31 - 1  # Seconds: what a ROS stamp holds
# A time of arrival this far from its stamp is on another clock, not merely later.
OTHER_CLOCK = 60 * SECOND
_YEAR_2001 = 10**9


def evident_unit(time: float) -> str | None:
    """Seconds where ROS's clock holds them, or else the unit that makes it a date from 2001."""
    if abs(time) <= LATEST_TIME:
        return "s"
    for unit, power in TIME_UNITS.items():
        if _YEAR_2001 <= time / 10 ** (9 - power) <= LATEST_TIME:
            return unit
    return None


def nanoseconds(text: str, unit: str) -> int | None:
    """Exact, where a float would round. None if it is beyond ROS's clock."""
    size = abs(float(text)) * 10 ** TIME_UNITS[unit]
    if not size <= LATEST_TIME * 1e9:
        return None
    return round(Decimal(text).scaleb(TIME_UNITS[unit])) if size > 0.1 else 0
