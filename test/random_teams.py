"""Random teams with one wrong sensor: are they misled, and whom do they name?"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from dkf_ros import load_scenario
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.simulation.sensor_scores import suspects
from dkf_ros.simulation.stepping import SteppedNetwork

KINDS = ("position", "range", "bearing", "range_bearing")
FAULTS = ("jump", "unit", "turn", "frozen", "creep")
TIMINGS = ("start", "midway", "meeting")
PERIOD, SETTLING, SCORED = 0.1, 4, 4  # Seconds
MOST_RATIO = 2.5
_NOISE = {"position": [1, 1], "range": [1], "bearing": [0.06], "range_bearing": [1, 0.06]}


class Trial(NamedTuple):
    description: str
    ratio: float  # Of the nodes' error to that of the same team without the wrong sensor
    named: list[str]
    wrong: str
    named_when_sound: list[str]

    @property
    def holds(self) -> bool:
        return self.ratio <= MOST_RATIO and self.named == [self.wrong]


class Team:
    """Six to eight robots around a target that drives an arc. Everything follows from the seed."""

    def __init__(self, seed: int, filter_: str = "flooding") -> None:
        self._random = random = np.random.default_rng([19, seed])
        self.fault, self.timing = FAULTS[seed % 5], TIMINGS[seed % 3]
        self.tagged, count = seed % 7 == 6, random.integers(6, 9)
        mixed = random.random() < 0.25
        kinds = random.choice(KINDS, count if mixed else 1).tolist() * (1 if mixed else count)
        self._centre = random.uniform(-30, 30, 2)
        angles = (np.arange(count) + random.uniform(-0.4, 0.4, count)) * 2 * np.pi / count
        places = self._centre + random.uniform(9, 20, (count, 1)) * _direction(angles)
        deviations = random.uniform(0.05, 0.2) * random.uniform(0.7, 1.4, count)
        self.wrong = int(random.integers(count))
        deviations[self.wrong] /= random.choice([1, 3, 10])
        self.onset = 0.0 if self.timing != "midway" else random.uniform(2, 4)
        self.reached = random.uniform(3, 8) if self.timing == "meeting" else self.onset
        self._shift = _direction(random.uniform(0, 2 * np.pi)) * 10 ** random.uniform(0.5, 2)
        self._phase, self._rate = random.uniform(0, 2 * np.pi), random.uniform(0.2, 0.4)
        self._offsets = random.uniform(0, PERIOD, count) * (random.random() < 0.5)
        sensors = [
            {"nodes": [node], "type": kind, "R": np.square(deviations[node] * np.r_[_NOISE[kind]])}
            | ({} if kind == "position" else {"position": places[node]})
            for node, kind in enumerate(kinds)
        ]
        graph = {"type": "open" if self.timing == "meeting" else "ring", "nodes": [*range(count)]}
        document: dict[str, Any] = {
            "period": PERIOD,
            "model": {"type": "constant_velocity", "acceleration_noise": 0.5},
            "graph": graph,
            "filter": {"type": filter_, "rounds": 2},
            "gate": 0.999,
            "sensors": sensors,
        }
        if random.random() < 0.5:
            document["prior"] = {"mean": [*self._centre, 0, 0], "covariance": [100, 100, 4, 4]}
        self.scenario = load_scenario(
            document | ({"targets": {"type": "tagged"}} if self.tagged else {})
        )
        self.description = f"seed {seed}: {self.fault} of a {kinds[self.wrong]}, {self.timing}"

    def truth(self, time: float) -> np.ndarray:
        return self._centre + 4 * _direction(self._phase + self._rate * time)

    def _values(self, sensor: int, time: float) -> np.ndarray:
        model = self.scenario.sensors[sensor].model

        def read(place: np.ndarray) -> np.ndarray:
            return model.measure(np.r_[place, 0, 0][:, None])[:, 0]

        noise = np.sqrt(model.R.diagonal()) * self._random.normal(size=model.size)
        sound = read(self.truth(time))
        if sensor != self.wrong or time < self.onset:
            return sound + noise
        # Sizes are in the sensor's own values, so that no fault lies where it cannot see.
        unit = np.r_[_NOISE[self.scenario.sensors[sensor].type]]
        way = unit * (self._shift if model.size == 2 else np.linalg.norm(self._shift))
        if self.fault == "frozen":
            return read(self.truth(self.onset - 8))
        if self.fault == "unit":
            return (sound + noise) * (57.3 if unit[-1] < 1 else 1000)
        if self.fault == "creep":
            return sound + noise + 0.2 * (time - self.onset) * way / np.linalg.norm(way / unit)
        if self.fault == "turn" and unit[-1] < 1:
            return sound + noise + (unit < 1) * (0.5 + self._phase / 3)
        if self.fault == "turn" and model.size == 2:
            return np.array([-sound[1], sound[0]]) + noise
        return sound + noise + np.where(unit < 1, np.clip(way, -2, 2), way)

    def readings(self) -> list[Reading]:
        """A creep has twice the time, as it must first grow beyond the noise."""
        seconds = self.reached + SETTLING + SCORED * (1 + (self.fault == "creep"))
        return [
            Reading(sensor, round(time * 1e9), self._values(sensor, time), target="a" * self.tagged)
            for step in range(1, round(seconds / PERIOD))
            for sensor, time in enumerate(step * PERIOD - self._offsets)
        ]

    def run(self, readings: list[Reading]) -> tuple[float, list[str]]:
        """The nodes' position RMSE once they have had time to settle, and the suspects."""
        apart = self.scenario.namespaces[self.wrong]

        def linked(one: str, other: str, now: int) -> bool:
            return now >= self.reached * 1e9 or apart not in (one, other)

        links = linked if self.timing == "meeting" else None
        network = SteppedNetwork(self.scenario, quiet=True, links=links, perfect=links is None)
        by_step: dict[int, list[Reading]] = {}
        for reading in readings:
            by_step.setdefault(step_of(reading.stamp, self.scenario.period_ns), []).append(reading)
        errors = []
        for step, due in sorted(by_step.items()):
            beliefs = [estimate.belief for estimate in network.step(step, due)]
            if step * PERIOD >= self.reached + SETTLING:
                means = [each.means[0] if self.tagged else each.mean[:, 0] for each in beliefs]
                errors += [mean[:2] - self.truth(step * PERIOD) for mean in means]
        return np.sqrt(2 * np.mean(np.square(errors))), suspects(network.sensor_scores())


def _direction(angles: Any) -> np.ndarray:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def trial(seed: int, filter_: str = "flooding") -> Trial:
    team = Team(seed, filter_)
    readings = team.readings()
    error, named = team.run(readings)
    sound, falsely = team.run([each for each in readings if each.sensor != team.wrong])
    wrong = team.scenario.sensors[team.wrong].label
    return Trial(team.description, error / sound, named, wrong, falsely)


def main(seeds: range = range(210)) -> None:
    trials = [trial(seed) for seed in seeds]
    for each in trials:
        if not each.holds or each.named_when_sound:
            print(f"  {each}")
    counts = Counter(held=sum(each.holds for each in trials))
    counts["misled"] = sum(each.ratio > MOST_RATIO for each in trials)
    counts["sound teams with a suspect"] = sum(bool(each.named_when_sound) for each in trials)
    print(f"  Of {len(trials)} teams: " + ", ".join(f"{n} {what}" for what, n in counts.items()))


if __name__ == "__main__":
    main()
