"""The ring20 scenario: the simulator, and a process for each sensor."""

from dkf_ros.ros.launching import describe


def generate_launch_description() -> object:
    return describe("ring20")
