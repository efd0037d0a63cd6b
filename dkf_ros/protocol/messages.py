"""What a node's protocol puts out."""

from typing import Any, NamedTuple

from dkf_ros.wire.message import Message

__all__ = ["Estimate", "Message", "Output"]


class Estimate(NamedTuple):
    step: int
    belief: Any  # A Belief or, where the scenario has `targets`, Tracks
    late_rounds: int


Output = Message | Estimate
