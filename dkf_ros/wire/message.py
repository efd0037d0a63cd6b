"""What one node tells its neighbours, and the version of the protocol in which it does."""

from collections.abc import Sequence
from typing import NamedTuple

from dkf_ros.models.linalg import Array

VERSION = 3
LONGEST_SETUP = 83  # Bytes


class Message(NamedTuple):
    """One packet of a round. All but the last two fields are msg/SharedEstimate.msg's."""

    sender: str
    step: int
    round: int
    sent: int
    born: int
    setup: str
    epoch: int
    since: int
    values: Array
    tags: Sequence[int]  # From the wire, an array
    matrices_step: int
    handover: Array
    following: int = 0  # How many more messages its sender has for this round
    remarks: str = ""  # Now and then, a JSON object: see protocol/remarks.py
