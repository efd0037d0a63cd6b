"""Monte Carlo: many trials of a scenario, summed up as they run."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from dkf_ros.analysis.weaknesses import warn_of_weaknesses
from dkf_ros.errors import InputError
from dkf_ros.protocol.faults import Faults
from dkf_ros.recordings.files import File
from dkf_ros.recordings.links import read_links, warn_unless_used
from dkf_ros.scenario.load import ScenarioSource, as_scenario
from dkf_ros.simulation.batched_trials import batched_trials
from dkf_ros.simulation.experiment import Experiment, MonteCarloResult
from dkf_ros.simulation.robots import simulated_links
from dkf_ros.simulation.separate_trials import separate_trials
from dkf_ros.simulation.traffic import sampled_traffic
from dkf_ros.simulation.world import check_simulable


def simulate(
    scenario: ScenarioSource,
    *,
    trials: int = 100,
    steps: int = 250,
    seed: int = 0,
    loss: float = 0.0,
    packet_loss: float = 0.0,
    delay: float = 0.0,
    links: File | None = None,
    progress: Callable[[int], object] | None = None,
    traffic: bool = False,
) -> MonteCarloResult:
    """Run the scenario's filter, and the centralized one, on simulated targets and measurements.

    A large run uses every core, and gives the same numbers however many there are.

    Args:
        scenario: From `load_scenario`, or whatever that takes.
        trials: Independent targets, drawn from the prior.
        steps: Steps in each trial.
        seed: Of all random numbers.
        loss: The probability that a message is lost, on each link and in each direction.
        packet_loss: The same for each 1,500-byte packet. A message is lost with any of its packets.
        delay: Seconds that each message between nodes takes.
        links: A CSV file of `start,end,a,b` in seconds from the start. Two nodes then hear each
            other only at those times, whatever the range of their radios.
        progress: Called with the number of trial steps just done, out of trials x steps.
        traffic: With one target, also find `node_bytes_per_second`, by a short further trial.

    Example:
        outcome = simulate("ring20", trials=200, loss=0.1)
        print(outcome.mse / outcome.centralized_mse, outcome.nees)
    """
    scenario = as_scenario(scenario)
    are_shares = 0 <= loss <= 1 and 0 <= packet_loss <= 1
    if not (trials >= 1 and steps >= 1 and seed >= 0 and are_shares and 0 <= delay < inf):
        raise InputError(
            "trials and steps start at 1, seed and delay at 0, and a loss is from 0 to 1"
        )
    check_simulable(scenario)
    unstable = warn_of_weaknesses(scenario, delay)
    timetable = read_links(links, scenario) if links else None
    if links and timetable:
        warn_unless_used(timetable, links, 0, (steps + 1) * scenario.period_ns)
    linked = simulated_links(scenario, timetable)
    # The simulator's sensors have no error that this would stand for.
    scenario = replace(scenario, model=replace(scenario.model, added_covariance=None))
    faults = Faults(loss, delay, packet_loss=packet_loss)
    experiment = Experiment(scenario, trials, steps, seed, faults, linked)
    progress = progress or (lambda _: None)
    if scenario.targets is not None:
        return separate_trials(experiment, progress)
    rates = sampled_traffic(experiment) if traffic else None
    outcome = batched_trials(experiment, progress, unstable=unstable)
    return replace(outcome, node_bytes_per_second=rates)
