"""A tag's name, and the numbers as which it travels."""

from functools import lru_cache

from dkf_ros.errors import RefusedError

LONGEST_NAME = 60  # Bytes of UTF-8
_BYTES = 6  # In a number, which a float then holds exactly


def is_tag_name(name: str) -> bool:
    return name.isprintable() and 0 < len(name.encode()) <= LONGEST_NAME


@lru_cache(maxsize=2048)
def name_numbers(name: str) -> tuple[int, ...]:
    data = name.encode()
    return tuple(
        int.from_bytes(data[start : start + _BYTES], "little")
        for start in range(0, len(data), _BYTES)
    )


@lru_cache(maxsize=2048)
def name_from(numbers: tuple[float, ...]) -> str:
    """Raises RefusedError."""
    try:
        data = b"".join(int(number).to_bytes(_BYTES, "little") for number in numbers)
        name = data.rstrip(b"\0").decode()
    except (OverflowError, ValueError):
        name = ""
    if not is_tag_name(name):
        raise RefusedError("malformed", "it has a tag with an impossible name")
    return name
