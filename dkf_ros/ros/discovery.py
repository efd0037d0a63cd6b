"""How far a process's topics reach, as ROS's environment variables decide."""

import os

_RANGE, _LOCALHOST_ONLY = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"


def _confining_setting() -> tuple[str, str]:
    """Humble knows only the older variable."""
    humble = os.environ.get("ROS_DISTRO") == "humble"
    return (_LOCALHOST_ONLY, "1") if humble else (_RANGE, "LOCALHOST")


def keep_discovery_local() -> None:
    """Unless the user, or a sourced distribution, has said where to look for peers."""
    if not {_RANGE, _LOCALHOST_ONLY} & set(os.environ):
        name, value = _confining_setting()
        os.environ[name] = value


def is_confined() -> bool:
    """Whether discovery stays on this host."""
    distribution = os.environ.get("ROS_DISTRO")
    if os.environ.get(_LOCALHOST_ONLY) == "1" and distribution in ("humble", "iron", "jazzy"):
        return True
    return distribution != "humble" and os.environ.get(_RANGE) in ("LOCALHOST", "OFF")


def reach_notice(what: str) -> str | None:
    """A line for the log, if `what` this process publishes can reach other hosts."""
    if is_confined():
        return None
    return (
        f"{what} will reach every ROS node of domain {os.environ.get('ROS_DOMAIN_ID') or 0} on the "
        f"local network. To keep them on this host, export {'='.join(_confining_setting())}"
    )


def where_it_looks() -> str:
    """In words, with the settings that decide it."""
    reach = "on this host alone" if is_confined() else "on this host and the local network"
    names = (
        _RANGE,
        _LOCALHOST_ONLY,
        "ROS_STATIC_PEERS",
        "ROS_DISCOVERY_SERVER",
        "RMW_IMPLEMENTATION",
    )
    settings = ", ".join(f"{name}={os.environ[name]}" for name in names if os.environ.get(name))
    domain = os.environ.get("ROS_DOMAIN_ID") or 0
    return f"ROS domain {domain}, {reach}" + f" ({settings})" * bool(settings)
