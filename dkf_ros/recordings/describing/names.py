"""What the name of a column or a field says that it holds."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from dkf_ros.scenario.units import UNITS


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Those who observe, and those who are observed
OBSERVERS = _words(
    "sensor anchor anchors beacon station responder receiver observer camera cam ap node device "
    "source robot agent address addr mac from ns"
)
TARGETS = _words(
    "target tag marker fiducial track tracking object child subject barcode landmark person label "
    "name class"
)
_IDS = _words("id ids uid uuid")
_TRUTH = re.compile(
    r"truth|mocap|motion_?capture|vicon|vrpn|optitrack|qualisys|natnet|nokov|rigid_?bod|"
    r"reference|trajectory|"
    r"(?<![a-z])(gt|true|ref)(?![a-z])"
)
# Words that make a value something said about a measurement, or another quantity altogether
_ABOUT = _words(
    "min max err error std stddev sigma var variance cov covariance acc accuracy count num number "
    "quality valid status flag bias offset residual time stamp id ids noise rms goal desired "
    "setpoint cmd scale size threshold"
)
_NO_PLACE = _words(
    "orientation rotation rot quat quaternion q angular a accel acceleration gyro g w omega mag m "
    "magnetic color colors dimensions force torque corners points rate euler att attitude imu"
)
_VELOCITY = _words("v vel velocity velocities speed twist linear")
_PIXELS = _words("px pixel pixels image img")
_AXES = {
    **{axis: axis for axis in "xyz"},
    **dict.fromkeys(("east", "easting"), "x"),
    **dict.fromkeys(("north", "northing"), "y"),
    "up": "z",
    **dict.fromkeys(("lat", "latitude"), "latitude"),
    **dict.fromkeys(("lon", "lng", "long", "longitude"), "longitude"),
    **dict.fromkeys(("alt", "altitude"), "altitude"),
}
_VECTOR_ARRAYS = _words("position pos xyz translation velocity vel")
_RANGES = _words("range ranges distance distances dist dists dis")
# The value of a sensor's type that each word stands for
_VALUES = {
    **dict.fromkeys(_RANGES, "range"),
    **dict.fromkeys(_words("bearing bearings azimuth aoa"), "bearing"),
    **dict.fromkeys(_words("difference tdoa"), "difference"),
    **dict.fromkeys(_words("rssi rss"), "rssi"),
    "elevation": "elevation",
    "doppler": "range_rate",
    "angle": "angle",  # A bearing only beside a range
}
_PAIRS = {
    **{(word, rate): "range_rate" for word in _RANGES for rate in ("rate", "dot", "velocity")},
    **{(word, less): "difference" for word in _RANGES for less in ("diff", "difference")},
    ("radial", "velocity"): "range_rate",
    ("signal", "strength"): "rssi",
}
# A heading of a CSV file has lost its capitals, so its words may be run together.
_JOINED = re.compile(
    r"(pos|position|vel|velocity|acc|gyro|mag|[pvtqa])([xyz])|([xyz])(pos|vel)|"
    r"(anchor|tag|beacon|sensor|node|device|marker|track|robot|target)(id|[xyz])|"
    r"(distance|range)((?:from|to)[a-z]+)|(id)([ab])"
)


class Meaning(NamedTuple):
    value: str  # "x", "vx", "pixel_x", "latitude", "range" and so on
    group: tuple[str, ...]  # The name's other words, which the values of one reading share


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """`anchor`, `2`, `x` for `Anchor2_X_mm`. A unit at the end is no word."""
    words: list[str] = []
    for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+", name):
        is_pixels = word == "px" and words[-1:] in (["x"], ["y"])  # And no position's x
        joined = None if is_pixels else _JOINED.fullmatch(word.lower())
        words += filter(None, joined.groups()) if joined else [word.lower()]
    if len(words) > 1 and words[-1] in UNITS:
        words.pop()
    return tuple(words[1:] if words[:1] == ["field"] else words)  # As `rostopic echo -p` has it


def is_id_name(words: tuple[str, ...]) -> bool:
    if words[-2:] == ("frame", "id"):
        return "child" in words
    plain = [word for word in words if not word.isdigit() and word not in ("a", "b")]
    return bool(plain) and (plain[-1] in _IDS | OBSERVERS | TARGETS or plain[0] == "id")


def is_truth_name(name: str) -> bool:
    return bool(_TRUTH.search(name.lower()))


def meaning_of(words: tuple[str, ...]) -> Meaning | None:
    if not _ABOUT.isdisjoint(words):
        return None
    for place, pair in enumerate(pairwise(words)):
        if pair in _PAIRS:
            return Meaning(_PAIRS[pair], words[:place] + words[place + 2 :])
    if len(words) > 1 and words[-2] in _VECTOR_ARRAYS and words[-1] in ("0", "1", "2"):
        words = (*words[:-1], "xyz"[int(words[-1])])
    for known in (_AXES, _VALUES):
        for place in reversed(range(len(words))):
            if value := known.get(words[place]):
                group = words[:place] + words[place + 1 :]
                return _axis(value, group) if value in "xyz" else Meaning(value, group)
    if len(words) == 2 and words[0] in ("d", "r") and words[1].isdigit():
        return Meaning("range", words[1:])
    return None


def _axis(axis: str, group: tuple[str, ...]) -> Meaning | None:
    if not _PIXELS.isdisjoint(group):
        return Meaning(f"pixel_{axis}", group)
    if not _NO_PLACE.isdisjoint(group):
        return None
    return Meaning(axis if _VELOCITY.isdisjoint(group) else f"v{axis}", group)
