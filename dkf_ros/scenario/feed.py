"""How a sensor's readings are taken from its messages, or from the rows of a CSV file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Feed:
    """The defaults suit a dkf_ros/Measurement that is ready for use."""

    time_offset: int = 0  # Nanoseconds, added to each reading's stamp
    twist_in_world: bool = False  # An Odometry's twist is in the header's frame, not the child's
    message_covariance: bool = True  # Whether a message's own covariance is used, where it has one
