"""The tracks in a recorded message: one of this package's, odometry or a pose."""

from math import nan
from typing import Any

import numpy as np

from dkf_ros.inputs.geometry import xyz
from dkf_ros.inputs.outgoing import NOT_ESTIMATED_VARIANCE
from dkf_ros.inputs.tracks import tracks_in
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.team import POSE_NAMES
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE

SCORED_POSES = (
    ODOMETRY_MESSAGE,
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PoseStamped",
)


def is_own_odometry(message: Any) -> bool:
    """Whether a node or the simulator sent it. Others' twists are in the frame of their body."""
    return getattr(message, "child_frame_id", "") == "target"


def estimated_axes(part: Any) -> int:
    """How many of x, y and z the pose or the twist of our own odometry holds."""
    return int(np.sum(np.asarray(part.covariance)[:15:7] != NOT_ESTIMATED_VARIANCE))


def robots_in(message: Any) -> Tracks | None:
    return _own_tracks(message, len(POSE_NAMES))


def targets_in(message: Any, model: MotionModel) -> Tracks | None:
    """None if they are of another size than the model's. They may have no covariances."""
    return _posed(message, model) if hasattr(message, "pose") else _own_tracks(message, model.size)


def _own_tracks(message: Any, size: int) -> Tracks | None:
    return tracks_in(message, size) or tracks_in(message, size, true=True)


def _posed(message: Any, model: MotionModel) -> Tracks:
    """The state is NaN where the message is silent."""
    state, covariance = np.full(model.size, nan), np.eye(model.size)
    pose, own = message.pose, is_own_odometry(message)
    parts = [(model.positions, pose, getattr(pose, "pose", pose).position)]
    if own:
        parts.append((model.velocities, message.twist, message.twist.twist.linear))
    for places, part, vector in parts:
        block = np.reshape(getattr(part, "covariance", np.zeros(36)), (6, 6))
        axes = [
            axis
            for axis in range(len(places))
            if not (own and block[axis, axis] == NOT_ESTIMATED_VARIANCE)
        ]
        held = np.array(places, dtype=int)[axes]
        state[held] = xyz(vector)[axes]
        covariance[np.ix_(held, held)] = block[np.ix_(axes, axes)]
    # Planar robots leave the height's variance at zero.
    for height in model.positions[2:]:
        covariance[height, height] = covariance[height, height] or NOT_ESTIMATED_VARIANCE
    if np.isfinite(covariance).all() and (covariance.diagonal() > 0).all():
        return Tracks((SINGLE_TARGET,), state[None], covariance[None])
    return Tracks.true((SINGLE_TARGET,), state[None])
