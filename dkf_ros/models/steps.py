"""Step k is at k x period, and holds what was measured since the step before."""

SECOND = 10**9  # Times are whole nanoseconds.


def step_of(stamp: int, period: int) -> int:
    """The step that a measurement with this stamp belongs to: ceil(stamp / period)."""
    return -(-stamp // period)
