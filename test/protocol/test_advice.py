"""What a node says of its sensors and its machine, and that a healthy one says nothing."""

import numpy as np
import pytest
from builders import scenario

from dkf_ros import load_scenario
from dkf_ros.models.sensors import Reading
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.status import StatusWatch
from dkf_ros.scenario.nodes import node_config
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import World, random_generator

PERIOD = 10**8
FIX = {"nodes": [0], "type": "position", "R": 0.01}
GATED = FIX | {"gate": 0.999}
CORNERS = ([-20, -20], [20, -20], [20, 20], [-20, 20])


class Lone:
    """One node, on a target that circles slowly. Times are seconds."""

    def __init__(self, sensor=FIX, filter="modified_ci", **changes):  # noqa: A002
        options = {"type": filter} if isinstance(filter, str) else filter
        alone = {"graph": {"type": "ring", "nodes": 1}, "sensors": [sensor]}
        self.setup = scenario(filter=options | {"rounds": 1}, **alone | changes)
        self.warnings, self.step = [], 1000
        self.agent = Agent(node_config(self.setup, 0), lambda _, text: self.warnings.append(text))
        self._random, self._watch = np.random.default_rng(0), StatusWatch(self.agent)

    def run(self, seconds, *, every=1, ahead=0.0, noise=0.1, now=None, read=None):
        """`read` takes the step and the sound values, and gives those to send, or None."""
        for _ in range(round(seconds * 10)):
            self.step += 1
            time, angle = self.step * PERIOD, (self.step - 1000) / 50
            values = 3 * np.array([np.sin(angle), np.cos(angle)])
            values += self._random.normal(0, noise, 2)
            values = read(self.step, values) if read else values
            if every and self.step % every == 0 and values is not None:
                self.agent.on_reading(Reading(0, time + round(ahead * 1e9), values), now or time)
            self.agent.advance(now or time + PERIOD // 5)
        return self

    def stall(self, steps):
        """The node wakes late, and only then finds the readings in its queue."""
        now = (self.step + steps) * PERIOD + PERIOD // 5
        self.agent.advance(now)
        return self.run(steps / 10, now=now)

    def problems(self, part=1):
        status = self._watch.status(self.step * PERIOD)
        return "; ".join(problem.text for problem in status.parts[part].problems)

    def says(self, *phrases):
        """Once in the log, and in the status of each look."""
        assert len(self.warnings) == 1, self.warnings
        self.problems()
        for text in (self.warnings[0], self.problems()):
            assert all(phrase in text for phrase in phrases), text


def test_a_sensor_that_stops_is_warned_of_until_it_is_back_and_again_the_next_time():
    node = Lone().run(2).run(20, every=0)
    node.says("stopped", "sensor_0/measurement", "driver")
    assert not node.run(70).problems()
    assert ["stopped" in text for text in node.run(5, every=0).warnings] == [True, True]


def test_a_driver_that_repeats_its_last_message_has_stopped():
    node = Lone().run(3)
    last = Reading(0, node.step * PERIOD + 1, np.array([1.7, 2.5]))
    for _ in range(50):
        node.agent.on_reading(last, node.step * PERIOD)
        node.run(0.1, every=0)
    node.says("stopped", "repeats")


def test_a_sensor_that_never_starts():
    Lone().run(40, every=0).says("no measurement has come on sensor_0/measurement")


def test_a_sensor_whose_only_message_was_refused():
    Lone().run(0.1, read=lambda *_: np.full(2, np.nan)).run(30, every=0).says("not finite")


def test_a_sensor_that_slows():
    Lone().run(6).run(20, every=5).says("has slowed")


@pytest.mark.parametrize("filter_", ["modified_ci", "flooding"])
@pytest.mark.parametrize("ahead", [0.4, 3, 3600])
def test_stamps_ahead_of_the_clock(filter_, ahead):
    Lone(filter=filter_).run(20, ahead=ahead).says(f"{ahead} s ahead", f"-{ahead} to its time_off")


@pytest.mark.parametrize(
    ("options", "late", "remedy", "mend"),
    [
        ({"type": "modified_ci"}, 0.3, "measurement_wait to 0.33", {"measurement_wait": 0.33}),
        ({"type": "flooding", "window_seconds": 1}, 2, "window_seconds, from 1 to 2.4", {}),
        ({"type": "flooding"}, 18, "window_seconds, from 5 to 20", {}),
    ],
)
def test_late_readings_name_a_setting_that_would_do(options, late, remedy, mend):
    node = Lone(filter=options).run(25, ahead=-late)
    node.says(f"{late} s after their stamps", "are refused", remedy)
    assert "use flooding" not in node.warnings[0] or mend
    options = options if mend else options | {"window_seconds": float(remedy.split()[-1])}
    mended = Lone(filter=options, **mend).run(late + 1, every=0).run(3, ahead=-late)
    assert not mended.agent.health.sensors[0].refused


@pytest.mark.parametrize(
    ("behind", "remedy"), [(18, "flooding, with filter.window_seconds of 20"), (37, "must be")]
)
def test_a_clock_further_behind_than_a_node_can_wait(behind, remedy):
    Lone().run(4, ahead=-behind).says(remedy, f"add {behind} to its time_offset")


def test_a_long_latency_that_the_window_holds_is_used_and_told():
    node = Lone(filter="flooding").run(2.5, every=0).run(8, ahead=-2)
    node.says("2 s after their stamps", "filter.window_seconds", "time_offset")
    assert node.agent.health.sensors[0].used == 80


def test_a_stuck_value():
    Lone().run(5).run(20, read=lambda *_: np.array([2.5, 1.6])).says("seems stuck")


@pytest.mark.parametrize(
    ("sensor", "noise", "phrases"),
    [
        (FIX, 0.3, ("larger than R", "dkf tune")),
        (GATED, 0.4, ("larger than R", "gate weighs down", "dkf tune")),
        (FIX | {"R": 4}, 0.1, ("far smaller", "dkf tune")),
    ],
)
def test_noise_that_is_not_what_the_scenario_says(sensor, noise, phrases):
    Lone(sensor).run(30, noise=noise).says(*phrases)


def test_a_slow_sensor_is_judged_too():
    Lone(model={"type": "constant_velocity", "acceleration_noise": 1e-4}).run(100, every=100).says(
        "larger than R"
    )


def wild(step, values):
    return values + 3 * (step == 1050)


def test_a_wild_reading_with_no_gate():
    (warning,) = Lone().run(20, read=wild).warnings
    assert "gate" in warning


def test_a_fixed_gain_that_gets_a_reading_in_few_steps():
    Lone(filter="dkf").run(20, every=10).says("most steps had no reading")


@pytest.mark.parametrize("filter_", ["modified_ci", "flooding"])
@pytest.mark.parametrize(
    ("sensor", "how"),
    [
        (FIX, {"every": 10}),
        (FIX, {"every": 100}),
        (FIX, {"read": lambda step, values: values if step % 50 < 5 else None}),
        (FIX, {"read": lambda step, values: values if hash((step, 1)) % 10 < 3 else None}),
        (GATED, {"read": lambda step, values: values + 9 * (step % 20 == 0)}),
        (FIX | {"R": 0.1}, {"read": lambda _, values: values.round()}),
    ],
    ids=["1 Hz", "0.1 Hz", "bursts", "at random", "gated outliers", "coarse"],
)
def test_a_healthy_sensor_gets_no_warning(filter_, sensor, how):
    node = Lone(sensor, filter_).run(60, **how)
    assert (node.warnings, node.problems()) == ([], "")


def test_one_stall_is_no_latency_and_no_overload():
    node = Lone().run(3).stall(6)
    assert node.run(10).warnings == []


def test_a_long_stall_is_told_once_the_node_has_caught_up():
    (warning,) = Lone().run(3).stall(25).run(10).warnings
    assert "skipped 24 steps" in warning


def test_a_machine_that_cannot_keep_up_is_not_taken_for_late_readings():
    node = Lone().run(2)
    for steps in (5, 5, 10, 30, 30, 5, 5, 5, 5):
        node.stall(steps)
    (warning,) = node.warnings
    assert "cannot keep up" in warning
    assert "fewer rounds" in node.problems(part=0)


def anchors(places=CORNERS, **changes):
    sensors = [
        {"nodes": [node], "type": "range", "position": place, "R": 0.01}
        for node, place in enumerate(places)
    ]
    model = {"type": "constant_velocity", "acceleration_noise": 0.01}
    prior = {"covariance": [25, 25, 0.1, 0.1]}
    return scenario(**{"sensors": sensors, "model": model, "prior": prior} | changes)


def warnings_of(setup, steps, truth=None, keep=lambda _: True, seed=0):
    world, nodes = World(truth or setup, random_generator(seed)), SteppedNetwork(setup, advise=True)
    for step in range(1, steps + 1):
        world.move()
        nodes.step(step, filter(keep, world.read(step * setup.period_ns)))
    return nodes.warnings()


@pytest.mark.parametrize(
    ("setup", "steps"),
    [
        (load_scenario("ring20", rounds=1), 105),
        (anchors(), 150),
        (anchors(gate=0.99), 150),
        (anchors(filter={"type": "flooding", "rounds": 2}), 150),
        (anchors(filter={"type": "flooding", "rounds": 2}, gate=0.99), 150),
        (scenario(filter={"type": "dkf", "rounds": 3}), 150),
    ],
    ids=["ring20", "ranges", "gated", "flooding", "gated flooding", "dkf"],
)
def test_a_healthy_network_gets_no_warning(setup, steps):
    assert warnings_of(setup, steps) == []


@pytest.mark.parametrize("working", [1, 2])
def test_a_node_that_cannot_place_the_target_says_that_it_is_lost(working):
    setup = anchors(filter={"type": "flooding", "rounds": 2}, prior={"covariance": 1e4})
    lost, unheard = warnings_of(setup, 80, anchors(), lambda reading: reading.sensor < working)
    assert "sensor_0/range: the node is lost" in lost
    assert unheard.endswith("sensor_3/range")


def test_a_node_that_stays_on_a_wrong_place_says_that_it_is_lost():
    model = {"type": "constant_velocity", "acceleration_noise": 1e-9}
    prior = {"mean": [9, 9, 0, 0], "covariance": 1e-8}
    Lone(model=model, prior=prior).run(5).says("the estimate is lost", "the prior")
