"""What a node's protocol puts out."""

from typing import Any, NamedTuple

from dkf_ros.models.tracks import Tracks, as_tracks
from dkf_ros.wire.message import Message

__all__ = ["Estimate", "Message", "Output"]


class Estimate(NamedTuple):
    step: int
    belief: Any  # A Belief or, where the scenario has `targets`, Tracks
    late_rounds: int

    @property
    def tracks(self) -> Tracks:
        return as_tracks(self.belief)


Output = Message | Estimate
