"""A replay from end to end: a recording in, scores and files out."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from math import ceil
from typing import Any

from dkf_ros.errors import InputError
from dkf_ros.filters.setting import FilterOptions
from dkf_ros.protocol.faults import Faults
from dkf_ros.recordings.bags.installed import message_definitions
from dkf_ros.recordings.files import File, check_outputs
from dkf_ros.recordings.links import read_links, warn_unless_used
from dkf_ros.recordings.output.opening import open_output, output_paths
from dkf_ros.recordings.reader import Recording, open_recording
from dkf_ros.scenario.load import ScenarioSource, as_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.perfect_links import needs_no_messages
from dkf_ros.simulation.scores import Scoreboard, was_scored
from dkf_ros.simulation.sensor_scores import suspects
from dkf_ros.simulation.smoothing import smoothed
from dkf_ros.simulation.stepping import (
    ReplayStep,
    SteppedNetwork,
    count_steps,
    replay_steps,
)

_log = logging.getLogger(__name__)
_MANY_UPDATES = 20_000_000  # About a minute's
_MANY_STEPS, _STEPS_FOR_A_READING = 50_000, 50


def replay(
    scenario: ScenarioSource,
    recording: File,
    *,
    truth: File | None = None,
    truth_topic: str | None = None,
    output: File | None = None,
    loss: float = 0.0,
    packet_loss: float = 0.0,
    delay: float = 0.0,
    links: File | None = None,
    seed: int = 0,
    smooth: bool = False,
    definitions: File | None = None,
    steps: int | None = None,
    on_step: Callable[[ReplayStep, Any], object] | None = None,
    progress: Callable[[int], object] | None = None,
) -> dict[str, Any]:
    """Run the nodes' filters and protocol on a recording. Gives the result of `dkf replay`.

    Args:
        scenario: From `load_scenario`, or whatever that takes.
        recording: A ROS 2 bag, a ROS 1 bag, a CSV file or a folder of CSV files.
        truth: A CSV or TUM file or a bag with the true states. By default, any in the recording.
        truth_topic: Which topic of that bag, or else of the recording, holds the true positions.
        output: Where to write the estimates: a `.csv` or `.tum` file, or a new bag folder.
        loss: The probability that a message is lost, on each link and in each direction.
        packet_loss: The same for each 1,500-byte packet. A message is lost with any of its packets.
        delay: Seconds that each message between nodes takes.
        links: A CSV file of `start,end,a,b` in the recording's seconds, or a team's bag. Two nodes
            then hear each other only at those times.
        seed: Of all random numbers.
        smooth: Every node gets the best estimate from the whole recording: the centralized
            filter's, after a backward pass. The network and its filter then make no difference.
        definitions: A folder with `PACKAGE/msg/*.msg`, for a bag that lacks its definitions.
        steps: Stop after this many.
        on_step: Called with each step's estimates, and the true state or Tracks if known.
        progress: Called whenever the filters have run a step, with the number of all the steps.

    Example:
        result = replay(load_scenario("yard"), "run", truth="truth.csv", smooth=True)
        print(result["position_rmse"])
    """
    scenario = as_scenario(scenario)
    if steps is not None and not (isinstance(steps, int) and steps > 0):
        raise InputError(f"steps: expected a whole number from 1, not {steps!r}")
    faults = Faults(loss, delay, packet_loss=packet_loss)
    if smooth and not scenario.is_centralized:
        scenario = replace(scenario, filter=FilterOptions("centralized"))
    if smooth and (links or faults != Faults()):
        _log.warning("smoothing uses every reading, so links, loss and delay make no difference")
    scoreboard = Scoreboard(scenario)
    with ExitStack() as stack:
        stack.enter_context(message_definitions(definitions))
        check_outputs(output_paths(output, scenario), [scenario, recording, truth, links])
        timetable = read_links(links, scenario) if links else None
        source = stack.enter_context(open_recording(recording, scenario))
        if links and timetable:
            warn_unless_used(timetable, links, source.first_stamp, source.last_stamp)
        true_tracks = source.truth(truth, truth_topic)
        total = _announce_steps(scenario, source, steps)
        perfect = faults == Faults() and not links and needs_no_messages(scenario)
        nodes = SteppedNetwork(
            scenario, faults, seed, links=timetable, advise=True, perfect=perfect
        )
        written = stack.enter_context(open_output(output, scenario)) if output else None
        changing = range(len(scenario.network)) if links or scenario.network.is_open else ()
        every = replay_steps(scenario, source.inputs(), source.start_step, nodes)
        run = _reporting(islice(every, steps), progress, total)
        for step in smoothed(scenario, nodes, run) if smooth else run:
            true = true_tracks.at(step.step * scenario.period_ns)
            if written:
                if not scoreboard.steps:
                    written.write_start(step.step)
                written.write_step(step.step, step.readings, true, step.estimates)
                for node in changing:
                    written.write_neighbours(node, step.step, nodes.network.heard[node])
            scoreboard.add_step(dict(enumerate(step.estimates)), step.centralized, true)
            if on_step:
                state = true.means[0] if true and scenario.targets is None else true
                on_step(step._replace(total=total, truth=true), state)
        result = nodes.add_traffic(scoreboard.result())
        result |= {"refused": nodes.refusals(), "sensors": nodes.sensor_scores()}
        result |= {"suspects": suspects(result["sensors"]), "smoothed": smooth}
        _check_some_were_used(recording, result, nodes)
        if (truth or truth_topic) and not was_scored(result):
            raise InputError(
                f"{truth_topic or truth}: none of its times fall within the recording's. "
                "Use one clock"
            )
    for warning in nodes.warnings():
        _log.warning("%s", warning)
    return result


def _reporting(
    steps: Iterable[ReplayStep], progress: Callable[[int], object] | None, total: int
) -> Iterator[ReplayStep]:
    for step in steps:
        if progress:
            progress(total)
        yield step


def _announce_steps(scenario: Scenario, source: Recording, most: int | None) -> int:
    total = count_steps(scenario, source)
    total = min(total, most or total)
    if total >= max(_MANY_STEPS, _STEPS_FOR_A_READING * source.count):
        _log.warning(
            "this replay has %s steps for only %s readings, and will take long. "
            "Is the period of %g s meant? Set it near the time between readings",
            f"{total:,}",
            f"{source.count:,}",
            scenario.period,
        )
    if scenario.filter.type == "flooding" and not scenario.network.is_open:
        # Each node runs a reading again in each step until the farthest of its step has come.
        nodes, steps = len(scenario.network), scenario.network.diameter / scenario.filter.rounds
        if nodes * source.count * steps / 2 >= _MANY_UPDATES and steps > 2 and not most:
            _log.warning(
                "readings take %d steps to cross this graph, and each of its %d nodes filters "
                "those steps again and again, so this replay will take minutes or more. "
                "More --rounds shorten it, and --filter centralized runs one node",
                ceil(steps),
                nodes,
            )
    return total


def _check_some_were_used(recording: File, result: dict[str, Any], nodes: SteppedNetwork) -> None:
    causes: Counter[str] = sum(result["refused"].values(), Counter())
    if causes and not any(sensor["used"] for sensor in result["sensors"].values()):
        counts = ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())
        reasons = [f"First {each}" for each in nodes.warnings() if "refused a" in each]
        if "outlier" in causes:
            reasons.append("They are far from the prior: check its mean, or widen its covariance")
        raise InputError(
            f"{recording}: every reading was refused ({counts}), so there is no estimate"
            + "".join(f". {reason}" for reason in reasons[:1])
        )
