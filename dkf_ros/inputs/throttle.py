"""Warnings about messages, which would otherwise come with every message."""

from collections.abc import Callable

Warn = Callable[[str], None]

_MOST_WARNINGS = 200


def once(warn: Warn) -> Warn:
    """Passes on each text once, and none after very many, as texts may hold a message's words."""
    said: set[str] = set()

    def warn_once(text: str) -> None:
        if text not in said and len(said) < _MOST_WARNINGS:
            said.add(text)
            warn(text)

    return warn_once
