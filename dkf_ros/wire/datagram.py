"""A message as bytes for any transport, which may damage them or carry other people's.

They are a mark, the protocol's version, the message's CDR without its preamble, and a CRC-32.
"""

from math import ceil
from struct import Struct
from zlib import crc32

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.wire import cdr
from dkf_ros.wire.message import LONGEST_SETUP, VERSION, Message

_MARK = b"DKF"
_PREAMBLE = _MARK + bytes([VERSION])
_CHECKSUM, _CHECKSUM_BYTES = Struct("<I"), 4
_BYTES = bytes, bytearray, memoryview

# Under `flooding` no packet is longer than this, with the headers of IP, UDP and DDS.
LARGEST_PACKET = 1200
TRANSPORT_HEADERS = 168  # IPv4 20, UDP 8, and up to 140 of RTPS
_LINK_PACKET = 1500  # What Ethernet and Wi-Fi carry without fragments
_IP_HEADER = 20


def to_bytes(message: Message) -> bytes:
    data = cdr.encode(message, _PREAMBLE)
    return data + _CHECKSUM.pack(crc32(data))


def from_bytes(packet: bytes | bytearray | memoryview) -> Message:
    """Raises RefusedError, and nothing else, unless it is just as `to_bytes` gave it."""
    if not isinstance(packet, _BYTES):
        raise RefusedError("malformed", f"it is a {type(packet).__name__}, and not bytes")
    packet = bytes(packet)
    data = packet[:-_CHECKSUM_BYTES]
    if len(data) < len(_PREAMBLE) or not data.startswith(_MARK):
        raise RefusedError("malformed", "it is not a packet of dkf_ros")
    if not packet.endswith(_CHECKSUM.pack(crc32(data))):
        raise RefusedError("damaged", "its checksum is wrong, so it was cut or changed on the way")
    if (version := data[len(_MARK)]) != VERSION:
        raise RefusedError(
            "mismatch",
            f"it speaks protocol {version} and this node {VERSION}. Give both the same release",
        )
    return cdr.decode(data, _PREAMBLE)


def size(message: Message) -> int:
    """The length of `to_bytes(message)`."""
    return cdr.size(message) + _CHECKSUM_BYTES


def is_small(message: Message) -> bool:
    return size(message) + TRANSPORT_HEADERS <= LARGEST_PACKET


def room_for_payload(sender: str) -> int:
    """The bytes of tags and handover with which a message of this node still `is_small`."""
    one = np.zeros(1)
    header = size(Message(sender, 0, 0, 0, 0, "-" * LONGEST_SETUP, 0, 0, one[:0], (0,), 0, one))
    return LARGEST_PACKET - TRANSPORT_HEADERS - (header - 2 * one.nbytes)


def fragments(message: Message) -> int:
    """How many packets of a link it takes over DDS. If one of them is lost, so is the message."""
    return ceil((size(message) + TRANSPORT_HEADERS - _IP_HEADER) / (_LINK_PACKET - _IP_HEADER))
