"""A first scenario for a recording: describe it, list its candidates, choose, and write."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dkf_ros.errors import InputError
from dkf_ros.recordings.describing.describe import describe
from dkf_ros.recordings.describing.streams import Description
from dkf_ros.recordings.drafting.candidate import Candidate
from dkf_ros.recordings.drafting.choice import Choice, Request, pattern_of
from dkf_ros.recordings.drafting.inventory import Inventory
from dkf_ros.recordings.drafting.one_target import OneTarget
from dkf_ros.recordings.drafting.several import choose_anonymous, choose_robots, choose_tags
from dkf_ros.recordings.drafting.text import ScenarioText
from dkf_ros.recordings.files import File, existing
from dkf_ros.scenario.load import parse_scenario
from dkf_ros.scenario.wording import short_type, shown, some


class Draft(NamedTuple):
    text: str
    sensors: list[str]  # Their topics or files
    left_out: dict[str, str]  # Each with the reason
    questions: list[str]  # For the user to decide
    misfits: list[str]  # The sensors whose tracks are apart from the others'
    problem: str  # Why it does not run as it is; empty if it does
    truth: File | None = None  # These two as `replay` takes them
    truth_topic: str | None = None


def draft_scenario(
    recording: File,
    *,
    use: Sequence[str] = (),
    target: str = "",
    truth: File | None = None,
    truth_topic: str | None = None,
) -> Draft:
    """Raises InputError if the recording has nothing that looks like a sensor.

    Args:
        recording: A bag, a CSV file or a folder of them.
        use: The topics, files or columns to use, in which * stands for anything. By default, all
            that follow the likeliest target.
        target: The id of the one target to follow, or a word in the names of its topics.
        truth: A file with the true positions, which may be in the recording's folder.
        truth_topic: Which topic or columns of that file, or else of the recording, are the truth.
    """
    described = describe(recording)
    if not (use or target or truth_topic) and (stored := _stored_scenario(described)):
        return Draft(stored, [], {}, [], [], "", truth)
    inventory = Inventory(described, pattern_of([*use, *filter(None, [target])]))
    request = Request(use, target, _take_truth(inventory, truth, truth_topic))
    _check_request(inventory, request)
    choice = _choose(inventory, request)
    left_out = {each.source: reason for each, reason in choice.left_out.items()}
    left_out |= inventory.passed_over
    if not choice.sensors:
        raise _nothing_found(described, left_out)
    if truth_topic and not (truth or described.is_bag):
        truth = described.path
    elif not (truth or truth_topic):
        truth, truth_topic = _found_truth(described, choice)
    written = ScenarioText(inventory, choice)
    return Draft(
        written.text,
        list(dict.fromkeys(each.source for each in choice.sensors)),
        left_out,
        written.questions,
        [each.source for each in choice.misfits],
        _blanks(choice) or _problem(written.text),
        truth,
        truth_topic,
    )


def _choose(inventory: Inventory, request: Request) -> Choice:
    choice = Choice(truth=request.truth)
    choice.left_out = {each: each.unusable for each in inventory.candidates if each.unusable}
    usable = [each for each in inventory.candidates if not each.unusable]
    pool = list(filter(request.allows, usable))
    own = [each for each in pool if each not in inventory.observers]
    is_several = not (request.target or request.truth) and (
        choose_robots(choice, pool) or choose_tags(choice, own) or choose_anonymous(choice, own)
    )
    if not is_several:
        OneTarget(choice, own, request).choose()
    others = [each for each in usable if each not in pool and each not in inventory.observers]
    choice.leave_out(others, "is not among those that --use names")
    order = inventory.sources
    choice.sensors.sort(key=lambda each: order.index(each.source))
    return choice


def _check_request(inventory: Inventory, request: Request) -> None:
    path, choices = inventory.described.path, some(inventory.sources, 30) or "none"
    for name in request.use:
        fits = pattern_of([name]).search
        for stream, reason in inventory.passed_over.items():
            if fits(stream) and "*" not in name:
                raise InputError(f"{path}: {stream} {reason}")
        if not any(map(fits, inventory.sources)):
            raise InputError(f"{path}: --use {shown(name)} is no sensor. These could be: {choices}")
    tracks = [one for each in inventory.candidates for one in each.with_parts]
    if request.target and not any(map(request.names_target, tracks)):
        raise InputError(
            f"{path}: --target {shown(request.target)} is no id, and no word in a name. These "
            f"could be sensors: {choices}"
        )


def _take_truth(inventory: Inventory, file: File | None, topic: str | None) -> Candidate | None:
    """It is then no longer a candidate. None for the truth of several targets."""
    if not (file or topic):
        return None
    recording, holder = inventory.described.path, inventory
    path = existing(file) if file else recording
    if path.parent.samefile(recording) and not inventory.described.is_bag:
        topic = f"{path.name} {topic}" if topic else path.name
    elif not path.samefile(recording):
        holder = Inventory(describe(path), datum=inventory.datum)
    if not topic and (holder.described.is_bag or holder is inventory):
        return None  # One of this package's bags has a topic for it.
    truth = holder.truth(topic)
    if holder is inventory:
        is_whole_stream = inventory.described.is_bag or topic == truth.stream
        inventory.candidates = [
            each
            for each in inventory.candidates
            if each is not truth and not (is_whole_stream and each.stream == truth.stream)
        ]
    return truth if truth.is_one_track else None


def _found_truth(described: Description, choice: Choice) -> tuple[File | None, str | None]:
    """What looks like the truth, if `replay` can be told of it."""
    truth = choice.truth
    if choice.targets and not described.is_bag:
        named = (each for each in choice.left_out if each.target_field == "target")
        truth = next((each for each in named if each.is_truth), None)
    if truth is None or truth.target or (described.is_bag and "where" in truth.keys):
        return None, None
    if described.is_bag:
        is_plain = not truth.keys["fields"] and "each" not in truth.keys
        return None, truth.stream if is_plain else None
    file = described.path / truth.stream if described.path.is_dir() else described.path
    return file, truth.source.removeprefix(truth.stream).strip() or None


def _nothing_found(described: Description, left_out: dict[str, str]) -> InputError:
    by_reason = defaultdict(list)
    for source, reason in left_out.items():
        by_reason[reason].append(source)
    reasons = [f"{some(sources, 1)} {reason}" for reason, sources in by_reason.items()]
    problem = f"nothing in it places a target: {'; '.join(reasons[:5])}"
    if not reasons:
        streams = described.streams
        held = [f"{each.name} ({short_type(each.type)})" for each in streams if each.type]
        held = held or [path for each in streams for rows in each.tables for path in rows.fields]
        problem = f"nothing in it looks like a position or a range. It has {some(held, 30)}"
        if "column_1" in held:
            problem += ". Add a header that names the columns"
    return InputError(
        f"{described.path}: {problem}. dkf info lists what it holds, and a sensor's `fields` can "
        "name any of that"
    )


def _blanks(choice: Choice) -> str:
    open_ones = [each for each in choice.sensors if each.blanks]
    if not open_ones:
        return ""
    more = ", or their parameters" if any("parameters" in each.keys for each in open_ones) else ""
    return f"the recording does not say where the anchors stand{more}"


def _problem(text: str) -> str:
    try:
        parse_scenario(text, "it")
    except InputError as error:
        return str(error).removeprefix("it: ")
    return ""


def _stored_scenario(described: Description) -> str:
    title = "# The scenario that this bag was recorded with.\n"
    return next((title + each for each in described.stored_scenarios if not _problem(each)), "")
