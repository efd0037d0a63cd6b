"""Tuning from end to end: a scenario and a recording in, a scenario out."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from typing import Any

from dkf_ros.recordings.bags.installed import message_definitions
from dkf_ros.recordings.files import check_outputs, replacing
from dkf_ros.recordings.reader import open_recording
from dkf_ros.scenario.document import parse_document
from dkf_ros.scenario.load import ScenarioSource, as_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.replay import replay
from dkf_ros.tuning.fit.stage import calibrate
from dkf_ros.tuning.numbers import USUAL_SCALE
from dkf_ros.tuning.output import changed_text, source_text, with_changes
from dkf_ros.tuning.readings import uncalibrated
from dkf_ros.tuning.stage import Held, Stage, unknown_frames
from dkf_ros.tuning.survey.cameras import CameraSurvey
from dkf_ros.tuning.survey.places import PlaceSurvey
from dkf_ros.tuning.team.tune import tune_team

File = str | PathLike[str]
_SCORES = ("position_rmse", "median_error", "mse", "nees", "coverage", "mota", "ospa")


def tune(
    scenario: ScenarioSource,
    recording: File,
    *,
    output: File | None = None,
    truth: File | None = None,
    truth_topic: str | None = None,
    hold: Iterable[str] = (),
    distances: Iterable[Sequence[Any]] = (),
    scale_deviation: float = USUAL_SCALE,
    definitions: File | None = None,
    progress: Callable[[], object] | None = None,
) -> dict[str, Any]:
    """Fit a scenario's numbers to a recording. Gives the result of `dkf tune`.

    Frames that are `unknown` are found first, then the positions that are `unknown` or have a
    `position_deviation`, and then the noises and the calibration::

        result = tune(load_scenario("taped.yaml"), "walk.csv", distances=[("door", "desk", 7.03)])
        tuned = load_scenario(result["scenario"])

    Args:
        scenario: From `load_scenario`, or whatever that takes.
        recording: Whatever `replay` takes.
        output: The YAML file to write, on success only.
        truth: The true states, as for `replay`. They serve to fit a delay that all sensors share,
            to size `added_covariance`, and to score the result. No other number depends on them.
        truth_topic: Which topic of that bag, or else of the recording, holds the true positions.
        hold: Names of numbers to keep as they are, such as `offset`, `position` or `sensors[2].R`.
        distances: For the survey: two fixed sensors or their nodes, and the metres between them.
        scale_deviation: For the survey: how far a scale that all ranges share may be off.
        definitions: A folder of message definitions, for a bag that has none.
        progress: Called after each pass over the recording.
    """
    scenario = as_scenario(scenario)
    held, progress = Held([hold] if isinstance(hold, str) else hold), progress or (lambda: None)
    is_anonymous = scenario.targets is not None and scenario.targets.type == "anonymous"
    text, scored = source_text(scenario), bool(truth or truth_topic)
    with message_definitions(definitions), ExitStack() as stack:
        check_outputs([output], [scenario, recording, truth, definitions])
        file = stack.enter_context(replacing(output)) if output else None
        places = PlaceSurvey(scenario, held, list(distances), scale_deviation, progress)
        has_frames = bool(unknown_frames(scenario.document))
        runs = not (has_frames or places.has_unknown)
        before = _scores(scenario, recording, truth, truth_topic) if scored and runs else None
        found = Stage()
        if has_frames or is_anonymous:
            cameras = CameraSurvey(with_changes(scenario, places.as_exact()), held, progress)
            found = cameras.run(recording, calibrate=is_anonymous)
        if is_anonymous:
            held.check_all_used()
        elif scenario.team is not None:
            framed = with_changes(scenario, found.changes)
            source = stack.enter_context(open_recording(recording, framed))
            found = found.then(tune_team(framed, source, held, progress))
        else:
            framed = with_changes(scenario, found.changes)
            readable = uncalibrated(with_changes(framed, places.as_exact()))
            source = stack.enter_context(open_recording(recording, readable))
            surveyed = places.run(framed, source)
            track = source.truth(truth, truth_topic) if scored else None
            calibrated = calibrate(
                surveyed.scenario, source, held, progress, truth=track, surveyed=surveyed.added
            )
            found = found.then(surveyed.stage).then(calibrated)
        text = changed_text(text, found.changes)
        tuned = with_changes(scenario, found.changes)
        result = {
            "output": str(output) if output else None,
            "readings": found.readings,
            "seconds": found.seconds,
            "survey": found.survey or None,
            "numbers": found.numbers,
            "undetermined": found.undetermined,
            "added_covariance": found.changes.get(("model", "added_covariance")),
            "gate": found.changes.get(("gate",)),
            "before": before,
            "after": _scores(tuned, recording, truth, truth_topic) if scored else None,
            "scenario": parse_document(text),
        }
        if file:
            file.write(text)
    return result


def _scores(
    scenario: Scenario, recording: File, truth: File | None, topic: str | None
) -> dict[str, Any]:
    with _without_warnings():
        result = replay(scenario, recording, truth=truth, truth_topic=topic)
    return {key: result[key] for key in _SCORES if key in result}


@contextmanager
def _without_warnings() -> Iterator[None]:
    """A replay would advise running `dkf tune`."""
    log = logging.getLogger("dkf_ros")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
