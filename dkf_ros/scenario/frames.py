"""The `frame`, `transforms`, `tf` and `datum` sections."""

from collections.abc import Mapping

import numpy as np

from dkf_ros.models.linalg import Array
from dkf_ros.models.motion import MotionModel
from dkf_ros.network.network import Network, namespace_of
from dkf_ros.scenario.feed import TfOptions
from dkf_ros.scenario.graph import read_node_id
from dkf_ros.scenario.section import Section
from dkf_ros.scenario.spec import Datum, Transform
from dkf_ros.scenario.wording import shown

FRAME_KEYS = ("frame", "transforms", "tf", "datum")
TRANSFORM_KEYS = ("translation", "roll", "pitch", "yaw", "quaternion")
TF_KEYS = ("wait", "publish", "child_frame")
DATUM_KEYS = Datum._fields


def frame_name(frame_id: str) -> str:
    """ROS 1 wrote `/map` for `map`."""
    return frame_id.strip().lstrip("/")


def read_frame(section: Section, key: str, default: str | None = None) -> str:
    frame = frame_name(section.text(key, default))
    if not 0 < len(frame) <= 200 or not frame.isprintable() or "|" in frame:
        raise section.error(key, "needs a name such as map")
    return frame


def read_tf(top: Section, model: MotionModel, network: Network) -> TfOptions:
    section = top.section("tf", TF_KEYS, {})
    wait = round(section.number("wait", TfOptions().wait / 1e9, 0, 10) * 1e9)
    given = section.get("publish", bool(top.get("output_rate", 0) and model.positions))
    if given is not False and not model.positions:
        raise section.error("publish", "needs a model with positions")
    child = read_frame(section, "child_frame") if "child_frame" in section else ""
    if child and "targets" in top and "{target}" not in child:
        raise section.error("child_frame", "needs {target} in it, as there are several")
    publishers = len(network) if given is True else len(given) if isinstance(given, list) else 0
    if child and "{node}" not in child and (publishers > 1 or (given is True and network.is_open)):
        raise section.error("child_frame", "needs {node} in it, or one node under publish")
    if isinstance(given, bool):
        return TfOptions(wait, given, child)
    ids = [read_node_id(section, "publish", item) for item in section.items("publish")]
    if strangers := [node for node in ids if node not in network.ids and not network.is_open]:
        raise section.error("publish", f"node {strangers[0]} is not in the graph")
    return TfOptions(wait, frozenset(map(namespace_of, ids)), child)


def rotation_matrix(x: float, y: float, z: float, w: float) -> Array:
    """The rotation of a quaternion, which need not have unit length but must not be zero.

    It runs for each message, where SciPy takes twice as long and is slow to import.
    """
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], dtype=float)
    return np.eye(3) + 2 * (w * cross + cross @ cross) / (x * x + y * y + z * z + w * w)


def is_unknown(entry: object) -> bool:
    """Whether an entry of `transforms` is left for dkf tune to find."""
    return isinstance(entry, str) and entry.strip().lower() == "unknown"


def read_transforms(top: Section, frame: str) -> dict[str, Transform]:
    given = top.get("transforms", {})
    if not isinstance(given, Mapping):
        raise top.error("transforms", f"expected a mapping from frame names, not {shown(given)}")
    transforms = {}
    for name, entry in given.items():
        if is_unknown(entry):
            continue
        section = Section(f"transforms.{name}", entry or {}, TRANSFORM_KEYS)
        if frame_name(str(name)) == frame:
            raise top.error(f"transforms.{name}", "is the scenario's own frame; remove it")
        translation = section.vector("translation", (2, 3), [0, 0, 0])
        transforms[frame_name(str(name))] = Transform(
            _read_rotation(section), np.pad(translation, (0, 3 - len(translation)))
        )
    return transforms


def _read_angle(section: Section, key: str) -> float:
    if abs(angle := section.number(key, 0)) > 2 * np.pi + 1e-3:
        raise section.error(key, f"{angle:g} is more than a full turn; give it in radians")
    return angle


def _read_rotation(section: Section) -> Array:
    if "quaternion" in section:
        section.only(("translation", "quaternion"), "a transform with a quaternion")
        quaternion = section.vector("quaternion", [4])
        if abs(np.linalg.norm(quaternion) - 1) > 0.01:
            raise section.error("quaternion", "must be [x, y, z, w] of length 1")
        return rotation_matrix(*quaternion)
    angles = [_read_angle(section, key) for key in ("roll", "pitch", "yaw")]
    if not any(angles):
        return np.eye(3)
    from scipy.spatial.transform import Rotation  # Slow to import, and few scenarios need it

    return np.array(Rotation.from_euler("xyz", angles).as_matrix())


def read_datum(top: Section) -> Datum | None:
    if "datum" not in top:
        return None
    section = top.section("datum", DATUM_KEYS)
    return Datum(
        section.number("latitude", None, -90, 90),
        section.number("longitude", None, -180, 360),
        section.number("altitude", 0),
        _read_angle(section, "heading"),
    )
