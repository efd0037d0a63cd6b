"""`dkf init`: a first scenario for a recording."""

import argparse
import shlex
from pathlib import Path

from dkf_ros.cli.options import Outcome, add_recording
from dkf_ros.errors import InputError
from dkf_ros.recordings.drafting.draft import Draft, draft_scenario
from dkf_ros.recordings.files import check_outputs, write_whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--output", metavar="FILE", required=True, help="the new scenario file")


def _next_commands(draft: Draft, scenario: Path, recording: Path) -> list[str]:
    def word(path: Path) -> str:
        return f"./{path}" if str(path).startswith("-") else str(path)

    both, truth = [word(scenario), word(recording)], []
    if "topic" in draft.truth:
        truth = ["--truth-topic", draft.truth["topic"]]
    elif "file" in draft.truth:
        truth = ["--truth", word(recording / draft.truth["file"])]
    plot, tuned = scenario.with_suffix(".png"), scenario.with_name(f"{scenario.stem}_tuned.yaml")
    return [
        shlex.join(["dkf", "replay", *both, *truth, "--plot", word(plot)]),
        shlex.join(["dkf", "tune", *both, *truth, "--output", word(tuned)]),
    ]


def run(arguments: argparse.Namespace) -> Outcome:
    output, recording = Path(arguments.output).expanduser(), Path(arguments.recording).expanduser()
    check_outputs([output], [recording])
    if output.exists() or output.is_symlink():
        raise InputError(f"{output}: exists already, and may hold your edits. Choose a new name")
    draft = draft_scenario(recording)
    write_whole(output, draft.text)
    commands = _next_commands(draft, output, recording)
    lines = [f"Wrote {output}."]
    lines += [f"  sensor    {source}" for source in draft.sensors]
    lines += [f"  left out  {source}: {reason}" for source, reason in draft.left_out.items()]
    if draft.problem:
        lines.append(f"It needs an edit before it runs: {draft.problem}.")
    lines.append('Check its lines that say "Decide". Then:' if "Decide" in draft.text else "Next:")
    result = {
        "scenario": str(output),
        "sensors": draft.sensors,
        "left_out": draft.left_out,
        "problem": draft.problem or None,
        "commands": commands,
    }
    return Outcome(result, "\n".join([*lines, *(f"  {command}" for command in commands)]))
