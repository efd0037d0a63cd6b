"""What the user asks of a draft, and what has been chosen for it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from dkf_ros.recordings.drafting.candidate import Candidate


def pattern_of(names: Sequence[str]) -> re.Pattern[str]:
    """Fits a source that has one of these as whole words. In a name, * stands for anything."""
    words = "|".join(re.escape(name.lstrip("/")).replace(r"\*", r"\S*") for name in names)
    return re.compile(rf"(^|\s)/?({words})(\.csv)?(\s|$)" if names else "(?!)")


@dataclass
class Request:
    use: Sequence[str] = ()
    target: str = ""
    truth: Candidate | None = None

    def allows(self, candidate: Candidate) -> bool:
        sources = (each.source for each in candidate.with_parts)
        return not self.use or any(map(pattern_of(self.use).search, sources))

    def names_target(self, candidate: Candidate) -> bool:
        if not self.target:
            return False
        if candidate.target:
            return candidate.target.lstrip("/") == self.target.lstrip("/")
        word = rf"(?<![^\W_]){re.escape(self.target)}(?![^\W_])"
        return bool(re.search(word, candidate.source))


@dataclass
class Choice:
    sensors: list[Candidate] = field(default_factory=list)
    left_out: dict[Candidate, str] = field(default_factory=dict)  # Each with the reason
    truth: Candidate | None = None
    errors: dict[Candidate, float] = field(default_factory=dict)  # Usual distance from the others
    misfits: list[Candidate] = field(default_factory=list)  # In use, though they disagree
    targets: str = ""  # "tagged", "anonymous" or "robots"; empty for one
    landmarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def leave_out(self, candidates: Sequence[Candidate], reason: str) -> None:
        """Those that are not in use. An Odometry is listed once, and not again for its twist."""
        known = {each.source for each in (*self.sensors, *self.left_out)}
        for each in candidates:
            if each.source not in known:
                known.add(each.source)
                self.left_out[each] = "looks like the truth" if each.is_truth else reason
