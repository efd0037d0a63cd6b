"""How a sensor finds targets that do not name themselves."""

from typing import NamedTuple

from dkf_ros.models.sensors import Pose, Sensor
from dkf_ros.models.view import View


class Detector(NamedTuple):
    view: View
    probability: float  # That a scan has a target which is in view and not hidden
    clutter: float  # False detections in a scan, for each square metre, or cubic metre in space
    place: Pose | None = None  # Where it looks from. Unknown, no target hides another from it


class Scanning(NamedTuple):
    """What a sensor of anonymous targets has beside its model."""

    detector: Detector
    period: int  # Nanoseconds between scans, for a CSV file, where an empty scan leaves no row
    from_frame: bool = False  # It looks from the origin of its messages' frame, which may move


def needs_pose(model: Sensor, scanning: Scanning | None) -> bool:
    """Whether each reading must say where its sensor was."""
    return model.moves or bool(scanning and scanning.from_frame)
