"""The crowd scenario: a simulated crowd and the sensor nodes."""

from dkf_ros.ros.launching import describe


def generate_launch_description() -> object:
    return describe("crowd")
