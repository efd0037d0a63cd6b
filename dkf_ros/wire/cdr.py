"""A message to and from the CDR bytes of dkf_ros/SharedEstimate.

A node handles fifteen of these a step on ring20, and going through the generated Python class
costs more than the filter does. The tests hold this equal to rclpy's own serializer.
"""

from functools import lru_cache
from struct import Struct, error, pack, unpack_from

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.wire.message import Message

# CDR aligns each number to its size, counted from the end of these four bytes.
LITTLE_ENDIAN = b"\x00\x01\x00\x00"
# The upper half of the field `round` counts the messages that follow in that round.
_NUMBERS = Struct("<6qHH")
_NAMES_START = len(LITTLE_ENDIAN) + _NUMBERS.size
_COUNT = Struct("<I")
_COUNT_AND_PADDING = Struct("<I4x")
_NOTHING = np.zeros(0)


@lru_cache(maxsize=8192)
def _names(sender: str, setup: str, remarks: str) -> bytes:
    """Remarks are a last part of the field `setup`, which older releases pass over."""
    setup = f"{setup}|{remarks}" if remarks else setup
    texts = [text.encode() + b"\0" for text in (sender, setup)]
    return b"".join(_COUNT.pack(len(text)) + text + b"\0" * (-len(text) % 4) for text in texts)


def encode(message: Message) -> bytes:
    numbers = _NUMBERS.pack(
        *(message.step, message.sent, message.born, message.epoch, message.since),
        *(message.matrices_step, message.round, message.following),
    )
    data = LITTLE_ENDIAN + numbers + _names(message.sender, message.setup, message.remarks)
    tags = pack(f"<{len(message.tags)}q", *message.tags)
    for items in (message.values.tobytes(), tags, message.handover.tobytes()):
        count = _COUNT_AND_PADDING if items and len(data) % 8 else _COUNT
        data += count.pack(len(items) // 8) + items
    return data


def size(message: Message) -> int:
    """The length of `encode(message)`."""
    length = _NAMES_START + len(_names(message.sender, message.setup, message.remarks))
    for count in (len(message.values), len(message.tags), len(message.handover)):
        length += (8 if count and length % 8 else 4) + 8 * count
    return length


def _span(data: bytes, offset: int) -> tuple[int, int, int]:
    """Where a sequence of 8-byte numbers starts, how many it has, and where it ends."""
    (count,) = _COUNT.unpack_from(data, offset)
    start = offset + (8 if count and offset % 8 else 4)
    return start, count, start + 8 * count


def _text(data: bytes, offset: int) -> tuple[str, int]:
    (length,) = _COUNT.unpack_from(data, offset)
    end = offset + 4 + length
    return data[offset + 4 : end - 1].decode(errors="replace"), end + -end % 4


def decode(data: bytes) -> Message:
    """Raises RefusedError."""
    if data[:2] != LITTLE_ENDIAN[:2]:
        raise RefusedError("malformed", "it is not in little-endian CDR")
    try:
        numbers = _NUMBERS.unpack_from(data, len(LITTLE_ENDIAN))
        sender, end = _text(data, _NAMES_START)
        setup, end = _text(data, end)
        start, count, end = _span(data, end)
        values = np.frombuffer(data, float, count, start) if count else _NOTHING
        start, count, end = _span(data, end)
        tags = unpack_from(f"<{count}q", data, start)
        start, count, end = _span(data, end)
        handover = np.frombuffer(data, float, count, start) if count else _NOTHING
    except (error, ValueError):
        raise RefusedError("malformed", "it ends too soon") from None
    step, sent, born, epoch, since, matrices_step, round_, following = numbers
    payload = epoch, since, values, tags, matrices_step, handover
    remarks = ""
    if setup.endswith("}") and (start := setup.find('|{"')) >= 0:
        setup, remarks = setup[:start], setup[start + 1 :]
    return Message(sender, step, round_, sent, born, setup, *payload, following, remarks)
