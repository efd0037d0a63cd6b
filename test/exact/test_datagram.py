"""A message as bytes, whole and damaged."""

from array import array
from random import Random
from zlib import crc32

import numpy as np
import pytest

from dkf_ros.errors import RefusedError
from dkf_ros.wire.datagram import fragments, from_bytes, size, to_bytes
from dkf_ros.wire.message import Message


def message(sender="east", values=3, tags=2, handover=1):
    numbers = np.random.default_rng(0).normal(size=values + handover)
    payload = numbers[:values], tuple(range(-1, tags - 1)), 4, numbers[values:]
    return Message(sender, 7, 2, 10**18, 5, "set|up", -1, 3, *payload, following=9)


def plain(message):
    return [
        list(each) if isinstance(each, np.ndarray | array | tuple) else each for each in message
    ]


def sealed(data):
    return data + crc32(data).to_bytes(4, "little")


@pytest.mark.parametrize("sender", ["a", "east", "süd_12345"])
@pytest.mark.parametrize("counts", [(0, 0, 0), (3, 0, 1), (0, 5, 0), (2, 1, 4)])
def test_a_message_comes_back_whole(sender, counts):
    sent = message(sender, *counts)
    data = to_bytes(sent)
    assert len(data) == size(sent)
    for form in (bytes, bytearray, memoryview):
        assert plain(from_bytes(form(data))) == plain(sent)


def test_every_flipped_bit_and_every_cut_is_refused():
    data = to_bytes(message())
    number = int.from_bytes(data, "little")
    flipped = [(number ^ 1 << bit).to_bytes(len(data), "little") for bit in range(8 * len(data))]
    cut = [part for end in range(1, len(data)) for part in (data[:end], data[end:])]
    for damaged in [*flipped, *cut, data + b"\0", data * 2, b"", "text", None, 7]:
        with pytest.raises(RefusedError):
            from_bytes(damaged)


def test_nonsense_with_a_right_checksum_raises_nothing_else():
    random, refused = Random(0), 0
    for _ in range(2000):
        data = bytearray(to_bytes(message())[:-4])
        data[random.randrange(4, len(data))] = random.randrange(256)
        try:
            from_bytes(sealed(bytes(data)))
        except RefusedError:
            refused += 1
    assert refused > 100


def test_another_version_is_named():
    with pytest.raises(RefusedError, match="speaks protocol 4 and this node 3"):
        from_bytes(sealed(b"DKF\x04anything"))


def test_fragments_are_of_1500_bytes():
    assert [fragments(message(values=count)) for count in (0, 140, 170, 400)] == [1, 1, 2, 3]
