"""Targets that each reading names: the estimator of one target, once for each name."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.base import Estimator, Verdict
from dkf_ros.estimators.record import Encoded, Record
from dkf_ros.estimators.single import SingleTarget, Track
from dkf_ros.estimators.tags import name_from, name_numbers
from dkf_ros.models.gaussian import Belief, is_sound
from dkf_ros.models.linalg import Array
from dkf_ros.models.tracks import Targets, Tracks


class Tag(NamedTuple):
    track: Track
    heard: int  # The step of its newest reading


class Tags(NamedTuple):
    tags: Mapping[str, Tag]  # In the order of their names
    excess: tuple[Record, ...] = ()  # Of its own step: those of tags beyond the limit
    failed: int = 0


def by_tag(records: Sequence[Record]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = defaultdict(list)
    for record in records:
        groups[record.target].append(record)
    return dict(groups)


class TaggedTargets(Estimator[Tags]):
    def __init__(self, single: SingleTarget, size: int, targets: Targets) -> None:
        self._single, self._size, self._targets = single, size, targets
        self._none = Tags({})

    def start(self, belief: Belief | None = None) -> Tags:
        """With no tags, whatever is known: the next readings start them again."""
        return self._none

    def advance(
        self, state: Tags, step: int, records: Sequence[Record], until: int | None = None
    ) -> Tags:
        read, silence = by_tag(records), self._targets.silence
        tags = {name: tag for name, tag in state.tags.items() if step - tag.heard <= silence}
        excess: list[Record] = []
        for name in sorted(read.keys() - tags.keys()):
            if len(tags) < self._targets.max_tracks:
                tags[name] = Tag(self._single.start(), step)
            else:
                excess += read[name]
        advanced = {}
        for name, (track, heard) in sorted(tags.items()):
            # A tag whose numbers fail starts again at its next reading, and the others go on.
            with suppress(np.linalg.LinAlgError):
                after = self._single.advance(track, step, read.get(name, ()), until)
                if is_sound(after.belief):
                    advanced[name] = Tag(after, step if name in read else heard)
        return Tags(advanced, tuple(excess), len(tags) - len(advanced))

    def failures(self, state: Tags) -> int:
        return state.failed

    def belief(self, state: Tags) -> Tracks:
        beliefs = {name: self._single.belief(tag.track) for name, tag in state.tags.items()}
        return Tracks.of(beliefs, self._size)

    def verdicts(self, state: Tags, sources: Container[int]) -> Iterator[Verdict]:
        for tag in state.tags.values():
            yield from self._single.verdicts(tag.track, sources)
        for record in state.excess:
            if record.source in sources:
                yield Verdict.of_excess(record.source, record.stamp)

    def merge(self, own: Tags, theirs: Tags) -> Tags:
        tags = dict(own.tags)
        for name, other in theirs.tags.items():
            if (mine := tags.get(name)) is None:
                if len(tags) < self._targets.max_tracks:
                    tags[name] = other
                continue
            track = self._single.merge(mine.track, other.track)
            if track is other.track and other.heard >= mine.heard:
                tags[name] = other
            elif track is not mine.track or other.heard > mine.heard:
                tags[name] = Tag(track, max(mine.heard, other.heard))
        for state in (own, theirs):
            if all(state.tags.get(name) is tag for name, tag in tags.items()):
                return state
        return Tags(dict(sorted(tags.items())))

    def pack(self, state: Tags) -> Array:
        """Their count; for each, when it was heard and the lengths of its name and its track."""
        parts: list[Array | Sequence[int]] = [[len(state.tags)]]
        for name, tag in state.tags.items():
            numbers, track = name_numbers(name), self._single.pack(tag.track)
            parts += [(tag.heard, len(numbers), len(track), *numbers), track]
        return np.concatenate(parts, dtype=float)

    def unpack(self, values: Array) -> Tags:
        tags: dict[str, Tag] = {}
        rest = values[1:]
        while len(rest) > 3 and len(tags) < self._targets.max_tracks:
            heard, name_length, length = rest[:3]
            if not (abs(heard) < 2**53 and 0 < name_length < len(rest) and 0 < length < len(rest)):
                break
            middle = 3 + int(name_length)
            end = middle + int(length)
            name = name_from(tuple(rest[3:middle].tolist()))
            tags[name] = Tag(self._single.unpack(rest[middle:end]), int(heard))
            rest = rest[end:]
        if len(rest) or values[:1].tolist() != [len(tags)]:
            raise RefusedError("wrong_size", "its handover has not the tags that it says")
        return Tags(dict(sorted(tags.items())))

    def encode(self, record: Record) -> Encoded:
        """The name follows the record's integers, and its length follows the name."""
        (integers, values), numbers = self._single.encode(record), name_numbers(record.target)
        return Encoded((*integers, *numbers, len(numbers)), values)

    def decode(self, encoded: Encoded) -> Record:
        *integers, length = encoded.integers
        name = name_from(tuple(integers[-length:]) if 0 < length < len(integers) else ())
        record = self._single.decode(Encoded(tuple(integers[:-length]), encoded.values))
        return record.replace(target=name)
