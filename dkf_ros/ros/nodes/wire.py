"""dkf_ros/SharedEstimate to and from CDR bytes."""

from dkf_ros.wire.cdr import decode, encode

__all__ = ["decode", "encode"]
