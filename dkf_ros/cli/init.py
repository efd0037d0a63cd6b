"""`dkf init`: a first scenario for a recording."""

import argparse
import shlex
from collections.abc import Iterator
from math import isfinite
from os import PathLike
from pathlib import Path
from typing import Any

from dkf_ros.cli.options import Outcome, add_recording, add_truth_topic
from dkf_ros.errors import InputError
from dkf_ros.recordings.drafting.draft import Draft, draft_scenario
from dkf_ros.recordings.files import check_outputs, write_whole
from dkf_ros.scenario.load import parse_scenario
from dkf_ros.scenario.wording import printable, some
from dkf_ros.simulation.first_stretch import try_first_stretch

_MOST_LISTED = 12  # Of what is left out; the file has it all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add = parser.add_argument
    add("--output", metavar="FILE", required=True, help="the new scenario file")
    add(
        "--use",
        metavar="NAME",
        action="extend",
        nargs="+",
        default=[],
        help="use these topics, files or columns and no others; * stands for anything",
    )
    add("--target", metavar="NAME", default="", help="follow this id, or the topics with this word")
    add("--truth", metavar="FILE", help="the true positions, which are then no sensor")
    add_truth_topic(parser)


def run(arguments: argparse.Namespace) -> Outcome:
    output, recording = Path(arguments.output).expanduser(), Path(arguments.recording).expanduser()
    check_outputs([output], [recording, arguments.truth])
    if output.exists() or output.is_symlink():
        raise InputError(f"{output}: exists already, and may hold your edits. Choose a new name")
    draft = draft_scenario(
        recording,
        use=arguments.use,
        target=arguments.target,
        truth=arguments.truth,
        truth_topic=arguments.truth_topic,
    )
    trial = None
    if not draft.problem:
        scenario = parse_scenario(draft.text, str(output))
        trial = try_first_stretch(scenario, recording, draft.truth, draft.truth_topic)
        trial["disagree"] = trial["disagree"] or draft.misfits
    write_whole(output, draft.text)
    result = {
        "scenario": str(output),
        "sensors": draft.sensors,
        "left_out": draft.left_out,
        "decide": draft.questions,
        "problem": draft.problem or (trial and trial.pop("problem")),
        "trial": trial,
        "commands": _next_commands(draft, output, recording, arguments.definitions),
    }
    return Outcome(result, "\n".join(map(printable, _lines(result))))


def _next_commands(
    draft: Draft, scenario: Path, recording: Path, definitions: str | None
) -> list[str]:
    def word(path: str | PathLike[str]) -> str:
        return f"./{path}" if str(path).startswith("-") else str(path)

    words = [word(scenario), word(recording)]
    words += ["--truth", word(draft.truth)] if draft.truth else []
    words += ["--truth-topic", draft.truth_topic] if draft.truth_topic else []
    words += ["--definitions", word(definitions)] if definitions else []
    plot, tuned = scenario.with_suffix(".png"), scenario.with_name(f"{scenario.stem}_tuned.yaml")
    return [
        shlex.join(["dkf", "replay", *words, "--plot", word(plot)]),
        shlex.join(["dkf", "tune", *words, "--output", word(tuned)]),
    ]


def _lines(result: dict[str, Any]) -> Iterator[str]:
    yield f"Wrote {result['scenario']}."
    yield from (f"  sensor    {source}" for source in result["sensors"])
    left_out = list(result["left_out"].items())
    yield from (f"  left out  {source}: {reason}" for source, reason in left_out[:_MOST_LISTED])
    if len(left_out) > _MOST_LISTED:
        yield f"  left out  {len(left_out) - _MOST_LISTED} more, which the file lists"
    yield from (f"  decide    {question}" for question in result["decide"][:_MOST_LISTED])
    if result["problem"]:
        yield f"It needs an edit before it runs: {result['problem']}."
    else:
        yield from _trial_lines(result["trial"])
    yield 'Check its lines that say "Decide". Then:' if result["decide"] or left_out else "Next:"
    yield from (f"  {command}" for command in result["commands"])


def _trial_lines(trial: dict[str, Any]) -> Iterator[str]:
    error = trial["position_rmse"]
    start = f"In a replay of the first {trial['seconds']:.4g} s"
    start += f", with an error of {error:.3g} m," if error and isfinite(error) else ""
    if trial["disagree"]:
        yield (
            f"{start} the sensors disagree: the readings of {some(trial['disagree'], 8)} do not "
            "fit the estimate. Check units, angles, places, frames and clocks."
        )
    elif trial["sensors"] > 1:
        yield f"{start} the sensors agree."
    else:
        yield f"{start} one sensor was heard, which nothing else can check."
    yield from (f"  warning   {text}" for text in trial["warnings"][:_MOST_LISTED])
