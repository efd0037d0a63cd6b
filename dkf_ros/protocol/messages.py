"""What a node's protocol puts out."""

from typing import Any, NamedTuple

from dkf_ros.models.linalg import Array


class Message(NamedTuple):
    """One round's payload. The fields are those of msg/SharedEstimate.msg."""

    sender: str
    step: int
    round: int
    sent: int
    born: int
    setup: str
    epoch: int
    since: int
    values: Array
    tags: tuple[int, ...]
    matrices_step: int
    handover: Array


class Estimate(NamedTuple):
    step: int
    belief: Any  # A Belief or, where the scenario has `targets`, Tracks
    late_rounds: int


Output = Message | Estimate
