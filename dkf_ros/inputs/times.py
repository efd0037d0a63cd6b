"""Times that are plain numbers, whose unit is declared or shows in their size."""

from decimal import Decimal

from dkf_ros.models.steps import SECOND
from dkf_ros.scenario.feed import TIME_UNITS, TIMES_OF_DAY

LATEST_TIME = 2**31 - 1  # Seconds: what a ROS stamp holds
# A time of arrival this far from its stamp is on another clock, not merely later.
OTHER_CLOCK = 60 * SECOND
YEAR_2001 = 10**9


def evident_unit(time: float) -> str | None:
    """Seconds where ROS's clock holds them, or else the unit that makes it a date from 2001."""
    if abs(time) <= LATEST_TIME:
        return "s"
    for unit, power in TIME_UNITS.items():
        if YEAR_2001 <= time / 10 ** (9 - power) <= LATEST_TIME:
            return unit
    return None


def nanoseconds(text: str, unit: str) -> int | None:
    """Exact, where a float would round. None if it is beyond ROS's clock."""
    if unit in TIMES_OF_DAY:
        return _time_of_day(text, TIMES_OF_DAY[unit])
    size = abs(float(text)) * 10 ** TIME_UNITS[unit]
    if not size <= LATEST_TIME * 1e9:
        return None
    return round(Decimal(text).scaleb(TIME_UNITS[unit])) if size > 0.1 else 0


def _time_of_day(text: str, last_digit: str) -> int | None:
    """Since midnight, from hours, minutes and seconds that are run together."""
    if (digits := nanoseconds(text, last_digit)) is None:
        return None
    hours, rest = divmod(digits, 10_000 * SECOND)
    minutes, rest = divmod(rest, 100 * SECOND)
    is_time = 0 <= hours < 24 and minutes < 60 and rest < 61 * SECOND
    return (60 * hours + minutes) * 60 * SECOND + rest if is_time else None
