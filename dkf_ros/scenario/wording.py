"""Putting a user's values and names into a message, at a length that can be read."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


def shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = list(known)
    close = get_close_matches(word, choices, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(choices)}"


def some(names: Iterable[object], limit: int) -> str:
    """The first `limit` of them, and how many more there are."""
    texts = list(map(str, names))
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def short_type(message_type: str) -> str:
    """`nav_msgs/Odometry` for `nav_msgs/msg/Odometry`."""
    return message_type.replace("/msg/", "/")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def printable(text: str) -> str:
    """A recording's own words stay within their line, and send nothing to the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
