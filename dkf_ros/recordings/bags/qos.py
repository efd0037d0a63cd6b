"""The quality of service that a topic was offered with, as a bag stores it for its player."""

from collections.abc import Iterable
from typing import NamedTuple

import yaml

# The numbers are rmw's, which version 8 of the metadata uses.
_KEEP_LAST = _AUTOMATIC = _RELIABLE = _TRANSIENT_LOCAL = 1
_BEST_EFFORT = _VOLATILE = 2
_DEPTH = 10
_FOREVER = (("sec", 9223372036), ("nsec", 854775807))


class QosProfile(NamedTuple):
    """One publisher's."""

    reliable: bool = True
    latched: bool = False


def offered_profiles(offers: Iterable[QosProfile]) -> str:
    """The text of `offered_qos_profiles`."""
    profiles = [
        {
            "history": _KEEP_LAST,
            "depth": _DEPTH,
            "reliability": _RELIABLE if offer.reliable else _BEST_EFFORT,
            "durability": _TRANSIENT_LOCAL if offer.latched else _VOLATILE,
            "deadline": dict(_FOREVER),
            "lifespan": dict(_FOREVER),
            "liveliness": _AUTOMATIC,
            "liveliness_lease_duration": dict(_FOREVER),
            "avoid_ros_namespace_conventions": False,
        }
        for offer in dict.fromkeys(offers)
    ]
    return yaml.safe_dump(profiles, sort_keys=False).strip()
