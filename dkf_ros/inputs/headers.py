"""The stamp and the frame of a message, or of an element in it."""

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.inputs.paths import Scopes, field_names
from dkf_ros.scenario.frames import frame_name


def header_of(scopes: Scopes) -> tuple[int | None, str]:
    """The innermost stamp that is not zero and frame that is not empty. None with no header."""
    stamp, frame = None, ""
    for scope in scopes:
        if "header" in field_names(scope) and "frame_id" in field_names(scope.header):
            stamp = stamp or stamp_ns(scope.header.stamp)
            frame = frame or frame_name(scope.header.frame_id)
    return stamp, frame


def nearest_header(scopes: Scopes) -> tuple[int | None, str]:
    """As `header_of`. A driver's type may have no frame but that of the PoseStamped inside it."""
    stamp, frame = header_of(scopes)
    if frame:
        return stamp, frame
    inner, frame = header_of(tuple(getattr(scopes[0], name) for name in field_names(scopes[0])))
    # A stamp of zero stays zero where there is no inner one, since None means no header.
    return stamp or inner or stamp, frame
