"""A message to and from the CDR bytes of dkf_ros/SharedEstimate.

A node handles fifteen of these a step on ring20, and going through the generated Python class
costs more than the filter does. The tests hold this equal to rclpy's own serializer.
"""

from functools import lru_cache
from struct import Struct, error, pack, unpack_from
from typing import Any

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.wire.message import Message

# CDR aligns each number to its size, counted from the end of these four bytes.
LITTLE_ENDIAN = b"\x00\x01\x00\x00"
# The upper half of the field `round` counts the messages that follow in that round.
_NUMBERS = Struct("<6qHH")
_NAMES_START = len(LITTLE_ENDIAN) + _NUMBERS.size
_LONGEST_NAMES = 8192  # Bytes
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
        message.step,
        message.sent,
        message.born,
        message.epoch,
        message.since,
        message.matrices_step,
        message.round,
        message.following,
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


@lru_cache(maxsize=1024)
def _read_names(data: bytes) -> tuple[str, str, str]:
    """The sender, the set-up and the remarks. The first two are the same in all its messages."""
    texts, offset = [], 0
    for _ in range(2):
        end = offset + 4 + _COUNT.unpack_from(data, offset)[0]
        texts.append(data[offset + 4 : end - 1].decode(errors="replace"))
        offset = end + -end % 4
    sender, setup = texts
    if setup.endswith("}") and (start := setup.find('|{"')) >= 0:
        return sender, setup[:start], setup[start + 1 :]
    return sender, setup, ""


def decode(data: bytes) -> Message:
    """Raises RefusedError."""
    if data[:2] != LITTLE_ENDIAN[:2]:
        raise RefusedError("malformed", "it is not in little-endian CDR")
    count_at, end = _COUNT.unpack_from, _NAMES_START
    sequences: list[Any] = [_NOTHING, (), _NOTHING]  # Values, tags and handover
    try:
        numbers = _NUMBERS.unpack_from(data, len(LITTLE_ENDIAN))
        for _ in range(2):
            end += 4 + count_at(data, end)[0]
            end += -end % 4
        if end - _NAMES_START > _LONGEST_NAMES:
            raise RefusedError("malformed", "its sender's name and set-up are too long")
        sender, setup, remarks = _read_names(data[_NAMES_START:end])
        for place in range(3):
            (count,) = count_at(data, end)
            end += 8 if count and end % 8 else 4
            if count:
                sequences[place] = (
                    unpack_from(f"<{count}q", data, end)
                    if place == 1
                    else np.frombuffer(data, float, count, end)
                )
                end += 8 * count
    except (error, ValueError):
        raise RefusedError("malformed", "it ends too soon") from None
    step, sent, born, epoch, since, matrices_step, round_, following = numbers
    values, tags, handover = sequences
    payload = epoch, since, values, tags, matrices_step, handover
    return Message(sender, step, round_, sent, born, setup, *payload, following, remarks)
