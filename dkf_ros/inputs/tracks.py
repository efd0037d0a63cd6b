"""This package's messages of tracks and detections, for rclpy and for bags alike."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from dkf_ros.inputs.outgoing import measurement_fields
from dkf_ros.models.sensors import Reading
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.scenario.spec import Scenario

# Makes one of this package's messages from its name and its fields. A header is given as its
# stamp in nanoseconds, and numbers as flat arrays.
Make = Callable[..., Any]


def tracks_message(make: Make, stamp: int, step: int, tracks: Tracks, late_rounds: int) -> Any:
    rows = zip(tracks.names, tracks.means, tracks.covariances, strict=True)
    made = [make("Track", name=name, state=mean, covariance=P.ravel()) for name, mean, P in rows]
    return make("Tracks", header=stamp, step=step, tracks=made, late_rounds=late_rounds)


def detections_messages(
    make: Make, scenario: Scenario, readings: Iterable[Reading]
) -> Iterator[tuple[Reading, Any]]:
    """One for each sensor and stamp, with the first of its readings."""
    groups: dict[tuple[int, int], list[Reading]] = {}
    for reading in readings:
        groups.setdefault((reading.sensor, reading.stamp), []).append(reading)
    for (_, stamp), group in groups.items():
        detections = []
        for reading in group:
            name, *arrays = measurement_fields(scenario, reading)
            values, covariance, pose = (np.array(each, dtype=float) for each in arrays)
            if len(values):
                detection = make(
                    "Detection", target=reading.target, values=values, covariance=covariance
                )
                detections.append(detection)
        fields = {"sensor": name, "detections": detections, "sensor_pose": pose}
        yield group[0], make("Detections", header=stamp, **fields)


def tracks_in(message: Any, size: int, *, true: bool = False) -> Tracks | None:
    """Of a Tracks or an Estimate. None unless each has this many states, and a covariance or else
    is `true`."""
    tracks, side = getattr(message, "tracks", [message]), 0 if true else size
    if any(len(each.state) != size or len(each.covariance) < side**2 for each in tracks):
        return None
    return Tracks(
        tuple(getattr(each, "name", SINGLE_TARGET) for each in tracks),
        np.array([each.state for each in tracks], dtype=float).reshape(-1, size),
        np.array([each.covariance[: side**2] for each in tracks]).reshape(len(tracks), side, side),
    )
