"""Whether a scenario's sensors agree over the start of a recording."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.recordings.files import File
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.replay import replay

_STEPS = 300
_WORST_RATIO = 10  # Of the innovations' variance to what is expected, with R a first guess
_WORST_SHARE = 0.3  # Of a sensor's readings that the gate may refuse or weigh down


def try_first_stretch(
    scenario: Scenario, recording: File, truth: File | None, truth_topic: str | None
) -> dict[str, Any]:
    """The `seconds` that were replayed, how many `sensors` were heard, those that `disagree`, the
    `warnings`, any `position_rmse`, and the `problem` if the scenario does not run."""
    pooled, result, problem = load_scenario(scenario, "centralized", 0), {}, None
    with _collected_warnings() as warnings:
        for file, topic in dict.fromkeys([(truth, truth_topic), (None, None)]):
            warnings.clear()
            try:
                result = replay(pooled, recording, truth=file, truth_topic=topic, steps=_STEPS)
            except InputError as error:
                problem = problem or str(error)
            else:
                break
    if result and problem:
        warnings.append(f"the truth cannot be used: {problem}")
    disagreeing = [
        label
        for label, scores in result.get("sensors", {}).items()
        if _disagrees(scores, result["refused"].get(label, {}))
    ]
    return {
        "seconds": result.get("steps", 0) * scenario.period,
        "sensors": sum(each["received"] > 0 for each in result.get("sensors", {}).values()),
        "disagree": disagreeing,
        "warnings": warnings,
        "position_rmse": result.get("position_rmse"),
        "problem": None if result else problem,
    }


def _disagrees(scores: Mapping[str, Any], refused: Mapping[str, int]) -> bool:
    doubted = refused.get("outlier", 0) + scores["weighed_down"]
    is_refuted = scores["outvoted"] or scores.get("disputed")
    is_wide = (scores["innovation_ratio"] or 0) > _WORST_RATIO
    return bool(is_wide or is_refuted or doubted > _WORST_SHARE * scores["received"])


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    texts: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            texts.append(record.getMessage())

    log = logging.getLogger("dkf_ros")
    handlers, log.handlers = log.handlers, [Collector()]
    try:
        yield texts
    finally:
        log.handlers = handlers
