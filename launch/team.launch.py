"""The team scenario: four simulated robots that patrol, and hear each other only when near."""

from dkf_ros.ros.launching import describe


def generate_launch_description() -> object:
    return describe("team")
