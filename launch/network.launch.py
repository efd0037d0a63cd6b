"""Any scenario: ros2 launch dkf_ros network.launch.py scenario:=FILE"""

from dkf_ros.ros.launching import describe


def generate_launch_description() -> object:
    return describe(None)
