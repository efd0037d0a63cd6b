"""What a team's nodes tell each other: their odometry, and what they see."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators import record as plain
from dkf_ros.estimators.record import Encoded, Record
from dkf_ros.estimators.tags import name_from, name_numbers
from dkf_ros.models.linalg import Array, covariance_fault, pack, unpack
from dkf_ros.models.planar import PlanarPose

KINEMATICS = 4  # A linear sighting reads its subject's x, y, vx and vy
UNJOINED, UNKNOWN_NAME = "unjoined", "unknown_name"  # The problems that a verdict may have
_ODOMETRY, _SIGHTING = 0, 1
_LARGEST = 1e30


class Basis(IntEnum):
    """Where a run of odometry began."""

    UNKNOWN = 0
    FOUNDER = 1  # Nothing else says what the scenario's frame is, so it is this odometry's
    START = 2  # At the scenario's `start`, which holds only for a robot's first run
    SET = 3  # At a pose that the user gave while it ran


class Odometry(NamedTuple):
    """A total: any two of one run give the motion between them, however many were lost."""

    stamp: int
    source: int
    robot: str
    run: int  # The stamp since which it has counted with no break
    basis: Basis
    pose: PlanarPose  # By dead reckoning; in the scenario's frame, unless the basis is unknown
    covariance: Array  # (3, 3), of that pose


class Sighting(NamedTuple):
    stamp: int
    source: int
    observer: str  # The robot in whose frame the record is; empty for the scenario's frame
    subject: str  # A robot, a landmark or a target; empty if the reading did not say
    record: Record
    lifetime: float  # Seconds in which its error is forgotten, unless it is of a target
    interval: float  # Seconds since this sensor last saw this subject
    arm: tuple[float, float] = (0.0, 0.0)  # The point that is seen, on a robot


def encode(record: Odometry | Sighting) -> Encoded:
    head = record.stamp, record.source
    if isinstance(record, Odometry):
        integers = (*head, _ODOMETRY, record.run, record.basis.value, *name_numbers(record.robot))
        return Encoded(integers, np.concatenate([record.pose, pack(record.covariance)]))
    observer, subject = name_numbers(record.observer), name_numbers(record.subject)
    inner = plain.encode(record.record)
    return Encoded(
        (*head, _SIGHTING, len(observer), len(subject), *observer, *subject, *inner.integers[2:]),
        np.concatenate([[record.lifetime, record.interval, *record.arm], inner.values]),
    )


def decode(encoded: Encoded) -> Odometry | Sighting:
    """Raises RefusedError."""
    if len(encoded.integers) < 6 or encoded.integers[2] not in (_ODOMETRY, _SIGHTING):
        raise RefusedError("malformed", "it has a record that is neither odometry nor a sighting")
    return _odometry(encoded) if encoded.integers[2] == _ODOMETRY else _sighting(encoded)


def _odometry(encoded: Encoded) -> Odometry:
    (stamp, source, _, run, basis, *name), values = encoded
    if len(values) != 9 or not 0 <= basis < len(Basis) or run > stamp:
        raise RefusedError("malformed", "it has odometry that no robot could have counted")
    x, y, heading = values[:3].tolist()
    robot, covariance = name_from(tuple(name)), unpack(values[3:], 3)
    odometry = Odometry(stamp, source, robot, run, Basis(basis), (x, y, heading), covariance)
    check_odometry(odometry)
    return odometry


def is_plainly_definite(covariance: list[list[float]]) -> bool:
    """Sylvester's criterion for a pose's, which settles nearly every case far sooner than NumPy."""
    (xx, xy, xh), (_, yy, yh), (_, _, hh) = covariance
    minor = xx * yy - xy * xy
    return xx > 0 and minor > 0 and minor * hh - xx * yh * yh - yy * xh * xh + 2 * xy * xh * yh > 0


def check_odometry(odometry: Odometry) -> None:
    """Raises RefusedError."""
    rows = odometry.covariance.tolist()
    if not all(abs(value) < _LARGEST for row in (odometry.pose, *rows) for value in row):
        raise RefusedError("not_finite", "its odometry is not finite")
    if is_plainly_definite(rows):
        return
    if fault := covariance_fault(odometry.covariance, singular_ok=True):
        raise RefusedError("bad_covariance", f"its odometry's covariance {fault}")


def _sighting(encoded: Encoded) -> Sighting:
    (stamp, source, _, first, second, *rest), values = encoded
    if min(first, second) < 0 or first + second >= len(rest) or len(values) < 5:
        raise RefusedError("wrong_size", "it has a sighting that is cut short")
    lifetime, interval, forward, left = values[:4].tolist()
    if not (np.abs(values[:4]).max() < _LARGEST and lifetime >= 0 and interval > 0):
        raise RefusedError("malformed", "it has a sighting that no sensor could have made")
    observer, subject = (
        name_from(tuple(numbers)) if numbers else ""
        for numbers in (rest[:first], rest[first : first + second])
    )
    inner = Encoded((stamp, source, *rest[first + second :]), values[4:])
    record = plain.decode(inner, KINEMATICS, 1)
    return Sighting(stamp, source, observer, subject, record, lifetime, interval, (forward, left))
