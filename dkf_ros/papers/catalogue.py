"""The four papers by name."""

from dkf_ros.errors import InputError
from dkf_ros.papers import battilotti, lyu_directed, lyu_modelling, yang
from dkf_ros.papers.paper import Paper, Selection

PAPERS: dict[str, Paper] = {
    "yang-fused-covariance": yang.PAPER,
    "battilotti-stability": battilotti.PAPER,
    "lyu-directed-graphs": lyu_directed.PAPER,
    "lyu-modelling-errors": lyu_modelling.PAPER,
}


def find_paper(start: str) -> str:
    """The one name that starts like this."""
    wanted = start.lower().removesuffix(".txt").replace("_", "-")
    matches = [name for name in PAPERS if name.startswith(wanted)]
    if len(matches) != 1:
        fault = "names several papers" if matches else "names no paper"
        raise InputError(f"{start!r} {fault}. Choose from {', '.join(matches or PAPERS)}")
    return matches[0]


def select(name: str, only_filter: str | None, only_rounds: int | None) -> Selection:
    """Raises InputError for a filter or a count of rounds that the paper's experiments lack."""
    paper = PAPERS[name]
    if only_filter is not None and only_filter not in paper.filters:
        raise InputError(
            f"--filter: {name} has no experiment on {only_filter}. Choose from "
            f"{', '.join(paper.filters)}; the centralized filter is always shown beside it"
        )
    if only_rounds is not None and not paper.most_rounds:
        raise InputError(
            f"--rounds: {name} is in continuous time, where the rounds follow from each "
            "experiment's gain. Leave it out, or give it to dkf analyze"
        )
    if only_rounds is not None and not 1 <= only_rounds <= paper.most_rounds:
        raise InputError(
            f"--rounds: {name} takes from 1 to {paper.most_rounds}. For more, use dkf analyze"
        )
    return Selection(only_filter, only_rounds)
