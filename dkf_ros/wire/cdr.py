"""A message to and from the CDR bytes of dkf_ros/SharedEstimate.

A node handles fifteen of these a step on ring20, and going through the generated Python class
costs more than the filter does. The tests hold this equal to rclpy's own serializer.
"""

from array import array
from functools import lru_cache
from struct import Struct, error

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.wire.message import Message

# CDR aligns each number to its size, counted from the end of these four bytes.
LITTLE_ENDIAN = b"\x00\x01\x00\x00"
# The upper half of the field `round` counts the messages that follow in that round.
_NUMBERS = Struct("<6qHH")
_numbers_in = _NUMBERS.unpack_from
_NAMES_START = len(LITTLE_ENDIAN) + _NUMBERS.size
_LONGEST_NAMES = 8192  # Bytes
_COUNT = Struct("<I")
_count_at = _COUNT.unpack_from
_NO_ITEMS, _COUNT_AND_PADDING = _COUNT.pack(0), Struct("<I4x")
_NOTHING = np.zeros(0)


@lru_cache(maxsize=8192)
def _names(sender: str, setup: str, remarks: str) -> bytes:
    """Remarks are a last part of the field `setup`, which older releases pass over."""
    setup = f"{setup}|{remarks}" if remarks else setup
    texts = [text.encode() + b"\0" for text in (sender, setup)]
    return b"".join(_COUNT.pack(len(text)) + text + b"\0" * (-len(text) % 4) for text in texts)


def encode(message: Message, preamble: bytes = LITTLE_ENDIAN) -> bytes:
    numbers = _NUMBERS.pack(
        message.step,
        message.sent,
        message.born,
        message.epoch,
        message.since,
        message.matrices_step,
        message.round,
        message.following,
    )
    data = preamble + numbers + _names(message.sender, message.setup, message.remarks)
    for items in (message.values, array("q", message.tags), message.handover):
        if count := len(items):
            data += (_COUNT_AND_PADDING if len(data) % 8 else _COUNT).pack(count)
            data += items.tobytes()
        else:
            data += _NO_ITEMS
    return data


def size(message: Message) -> int:
    """The length of `encode(message)`."""
    length = _NAMES_START + len(_names(message.sender, message.setup, message.remarks))
    for count in (len(message.values), len(message.tags), len(message.handover)):
        length += (8 if count and length % 8 else 4) + 8 * count
    return length


@lru_cache(maxsize=1024)
def _read_names(data: bytes) -> tuple[str, str, str]:
    """The sender, the set-up and the remarks. The first two are the same in all its messages."""
    texts, offset = [], 0
    for _ in range(2):
        end = offset + 4 + _count_at(data, offset)[0]
        texts.append(data[offset + 4 : end - 1].decode(errors="replace"))
        offset = end + -end % 4
    sender, setup = texts
    if setup.endswith("}") and (start := setup.find('|{"')) >= 0:
        return sender, setup[:start], setup[start + 1 :]
    return sender, setup, ""


def decode(data: bytes, preamble: bytes = LITTLE_ENDIAN[:2]) -> Message:
    """Raises RefusedError."""
    if not data.startswith(preamble):
        raise RefusedError("malformed", "it is not in little-endian CDR")
    try:
        step, sent, born, epoch, since, matrices_step, round_, following = _numbers_in(data, 4)
        end = _NAMES_START + (_count_at(data, _NAMES_START)[0] + 7) // 4 * 4
        end += (_count_at(data, end)[0] + 7) // 4 * 4
        if end - _NAMES_START > _LONGEST_NAMES:
            raise RefusedError("malformed", "its sender's name and set-up are too long")
        sender, setup, remarks = _read_names(data[_NAMES_START:end])
        values, end = _sequence_at(data, end)
        tags, end = _sequence_at(data, end)
        handover, end = _sequence_at(data, end)
    except error:
        raise RefusedError("malformed", "it ends too soon") from None
    return Message(
        sender,
        step,
        round_,
        sent,
        born,
        setup,
        epoch,
        since,
        np.frombuffer(values) if values else _NOTHING,
        array("q", tags),
        matrices_step,
        np.frombuffer(handover) if handover else _NOTHING,
        following,
        remarks,
    )


def _sequence_at(data: bytes, start: int) -> tuple[bytes, int]:
    """Its items of eight bytes, and where they end."""
    if not (count := _count_at(data, start)[0]):
        return b"", start + 4
    start += 8 if start % 8 else 4
    if (end := start + 8 * count) > len(data):
        raise error
    return data[start:end], end
