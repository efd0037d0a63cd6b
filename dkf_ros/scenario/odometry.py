"""The keys of an odometry sensor, and those that any other sensor has in a team of robots."""

import numpy as np

from dkf_ros.models.motion import MotionModel
from dkf_ros.models.odometer import (
    ODOMETRY_VALUES,
    Odometer,
    OdometryNoise,
    OdometrySensor,
)
from dkf_ros.scenario.messages import MESSAGE_KEYS
from dkf_ros.scenario.section import Section

ODOMETRY_KEYS = (
    *("nodes", "type", "name", "robot_frame", "noise", "true_noise"),
    *("scale", "turn_scale", "slip", "veer"),
    *(key for key in MESSAGE_KEYS if key not in ("message_covariance", "hold_pose")),
)
NOISE_KEYS = OdometryNoise._fields
SIGHTING_KEYS = ("target", "lifetime", "noise_per_metre", "depth")
MOUNT_KEYS = ("mount", "heading")  # Of a position sensor on a robot
_MOST_NOISE = 1e3


def read_odometry(section: Section, model: MotionModel) -> OdometrySensor:
    section.only(ODOMETRY_KEYS, "an odometry sensor")
    noise = _read_noise(section, "noise", OdometryNoise())
    odometer = Odometer(
        noise,
        section.number("scale", 1, 1e-6, 1e6),
        section.number("turn_scale", 1, 1e-6, 1e6),
        section.number("slip", 0, -10, 100),
        section.number("veer", 0, -100, 100),
    )
    size = len(ODOMETRY_VALUES)
    return OdometrySensor(
        *(ODOMETRY_VALUES, np.eye(size), np.zeros((size, 1)), np.zeros((size, model.size))),
        odometer=odometer,
        true_odometer=odometer._replace(noise=_read_noise(section, "true_noise", noise)),
    )


def _read_noise(sensor: Section, key: str, default: OdometryNoise) -> OdometryNoise:
    section = sensor.section(key, NOISE_KEYS, {})
    return OdometryNoise(
        *(section.number(name, usual, 0, _MOST_NOISE) for name, usual in default._asdict().items())
    )
