"""The swarm scenario: four simulated robots with no map find their poses by seeing each other."""

from dkf_ros.ros.launching import describe


def generate_launch_description() -> object:
    return describe("swarm")
