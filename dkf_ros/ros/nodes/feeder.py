"""The simulator and the player: nodes that feed the network its measurements, step by step."""

import time
from collections.abc import Iterator, Mapping
from itertools import count, islice
from threading import Event
from typing import Any

from rosgraph_msgs.msg import Clock

from dkf_ros.errors import InputError
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND, step_of
from dkf_ros.recordings import layout
from dkf_ros.recordings.reader import open_recording
from dkf_ros.ros.discovery import reach_notice
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.alarm import on_clock_moved
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.nodes.conversion import header, own_messages, set_stamp, state_publisher
from dkf_ros.ros.nodes.readiness import Readiness
from dkf_ros.ros.nodes.robots import RobotPublisher
from dkf_ros.ros.processes.uplink import Fed, Started
from dkf_ros.scenario.messages import own_message
from dkf_ros.scenario.nodes import timing_of
from dkf_ros.scenario.spec import Scenario, Topic
from dkf_ros.simulation.stepping import by_step, clock_shift
from dkf_ros.simulation.world import random_generator
from dkf_ros.simulation.worlds import new_world

_LEAST_NOTICE, _MOST_NOTICE = 0.1, 1.0  # Seconds


class _StoppedError(Exception):
    pass


class Feeder(ScenarioNode):
    """A step's messages go out half a period before its time, so that none is late."""

    def __init__(
        self, scenario: Scenario, root: str, values: Mapping[str, Any], name: str = ""
    ) -> None:
        super().__init__(name or self.executable, scenario, root, values)
        self._timing, self._speed = timing_of(scenario), values["speed"]
        self._measurements = {
            topic: self.publisher(Topic(topic, kind), reliable())
            for topic, kind in {s.own_topic: own_message(s) for s in scenario.sensors}.items()
        }
        located = layout.has_odometry(scenario)
        self._truth = state_publisher(
            scenario,
            self.publisher(layout.truth(scenario), reliable()),
            self.publisher(layout.TRUTH_ODOMETRY, reliable()) if located else None,
        )
        self._robots = RobotPublisher(self)
        self._start = self.publisher(layout.START, reliable())
        self._ticks = self.publisher(topics.CLOCK, reliable()) if self._speed else None
        self._readiness = Readiness(self)
        self._clock_moved = Event()
        self._jumps = on_clock_moved(self.get_clock(), lambda _: self._clock_moved.set())

    def feeds(self, first_step: int) -> Iterator[Fed]:
        """The steps in order. A recording may choose its own first step."""
        raise NotImplementedError

    def run(self, stop: Event) -> None:
        self._stop = stop
        duration = round(self.values["duration"] * SECOND)
        steps = step_of(duration, self._timing.period) if duration else None
        data = f"{'played' if self.executable == 'player' else 'simulated'} measurements"
        if notice := reach_notice(data + " and /clock" * bool(self._speed)):
            self.get_logger().info(notice)
        try:
            # A subscriber finds its publisher a little after the publisher has found it, and the
            # later the slower discovery has been.
            self._notice = min(max(self._wait_for_listeners() / 4, _LEAST_NOTICE), _MOST_NOTICE)
            if self._speed:
                self._feed_with_clock(islice(self.feeds(1), steps))
            else:
                while not self._feed_on_ros_clock(steps):
                    self.warn("clock", "the clock jumped, so the target starts again")
        except _StoppedError:
            pass

    def _pause(self, seconds: float) -> None:
        if self._stop.wait(max(seconds, 0)):
            raise _StoppedError

    def _missing(self) -> Iterator[str]:
        scenario, extra = self.scenario, self.values["listeners"]
        network = scenario.setting.network
        hearers = len(network) if scenario.is_centralized else 1
        for name, publisher in self._measurements.items():
            if publisher.get_subscription_count() < hearers:
                yield name
        yield from self._readiness.missing()
        # Everyone subscribes to the start last, so their other subscriptions are known by then.
        if self._start.get_subscription_count() < len(network) + extra:
            yield layout.START.name

    def _wait_for_listeners(self) -> float:
        """Gives the seconds that it took."""
        limit, began = self.values["startup_timeout"], time.monotonic()
        while next(self._missing(), None):
            if time.monotonic() - began > limit:
                missing = ", ".join(islice(self._missing(), 5))
                self.warn("start", f"starting after {limit:g} s, still without {missing}")
                break
            self._pause(0.02)
        self._readiness.close()
        return time.monotonic() - began

    def _publish(self, feed: Fed) -> None:
        if feed.truth is not None:
            self._truth.publish(feed.step, feed.truth)
        self._robots.publish(feed)
        for reading, message in own_messages(self.scenario, feed.readings):
            topic = self.scenario.sensors[reading.sensor].own_topic
            self._measurements[topic].publish(message)
        self.tell(feed)

    def _announce(self, step: int) -> None:
        self._start.publish(header(self.scenario, step * self._timing.period))
        self.tell(Started(step))

    def _feed_on_ros_clock(self, steps: int | None) -> bool:
        """False if the clock jumped before the end."""
        period = self._timing.period
        while not (now := self.get_clock().now().nanoseconds):
            self.warn("clock", "waiting for /clock")
            self._pause(0.05)
        step = step_of(now + round(self._notice * SECOND) + period // 2, period)
        self._announce(step)
        for feed in islice(self.feeds(step), steps):
            step = feed.step
            if not self._wait_until(step * period - period // 2):
                return False
            self._publish(feed)
        self._wait_until(self._timing.begin(step + 1))
        return True

    def _wait_until(self, when: int) -> bool:
        clock, leeway = self.get_clock(), 5 * SECOND + 2 * self._timing.begin(1)
        while 0 < (left := when - clock.now().nanoseconds) < leeway:
            if clock.ros_time_is_active:
                self._clock_moved.wait(0.1)
                self._clock_moved.clear()
            self._pause(0 if clock.ros_time_is_active else left / SECOND)
        self._pause(0)
        return bool(abs(left) < leeway)

    def _feed_with_clock(self, feeds: Iterator[Fed]) -> None:
        """/clock ticks only when a node has something to do: at each begin and each deadline."""
        timing, last_step = self._timing, None
        for feed in feeds:
            if feed.step - 1 != last_step:
                self._announce(feed.step)
                self._pause(self._notice)
                self._ticked = timing.begin(feed.step) - timing.period // 2, time.monotonic()
            self._publish(feed)
            if feed.step - 1 == last_step:
                self._tick_deadlines(last_step, range(timing.rounds // 2, timing.rounds))
            self._tick(timing.begin(feed.step))
            self._tick_deadlines(feed.step, range(timing.rounds // 2))
            last_step = feed.step
        if last_step is not None:
            self._tick_deadlines(last_step, range(timing.rounds // 2, timing.rounds))
            self._tick(timing.begin(last_step + 1) - 1)
            self._pause(0.2)

    def _tick_deadlines(self, step: int, rounds: range) -> None:
        for round_ in rounds:
            self._tick(self._timing.deadline(step, round_))

    def _tick(self, when: int) -> None:
        # Time lost to a stall is not made up: a burst of ticks would make every round late.
        last, at = self._ticked
        span = (when - last) / SECOND / self._speed
        at = max(at + span, time.monotonic() + span / 2)
        self._pause(at - time.monotonic())
        self._ticked, message = (when, at), Clock()
        set_stamp(message.clock, when)
        assert self._ticks is not None
        self._ticks.publish(message)


class Simulator(Feeder):
    executable = "simulator"

    def __init__(
        self, scenario: Scenario, root: str, values: Mapping[str, Any], name: str = ""
    ) -> None:
        new_world(scenario, random_generator(0))  # To fail before the node exists
        super().__init__(scenario, root, values, name)

    def feeds(self, first_step: int) -> Iterator[Fed]:
        world = new_world(self.scenario, random_generator(self.values["seed"]))
        for step in count(first_step):
            truth = world.move()
            yield Fed(step, world.read(step * self.scenario.period_ns), truth, world.robots)


class Player(Feeder):
    executable = "player"

    def __init__(
        self, scenario: Scenario, root: str, values: Mapping[str, Any], name: str = ""
    ) -> None:
        if not values["input"]:
            raise InputError("input: is missing; name the bag or CSV file to play")
        self._recording = open_recording(values["input"], scenario)
        self._true_tracks = self._recording.truth(values["truth"], values["truth_topic"])
        super().__init__(scenario, root, {**values, "speed": values["speed"] or 1.0}, name)

    def feeds(self, first_step: int) -> Iterator[Fed]:
        period, recording = self.scenario.period_ns, self._recording
        shift = clock_shift(self.scenario, recording.first_stamp)
        for step, items in by_step(self.scenario, recording.inputs(), recording.start_step):
            readings = []
            for item in items:
                if isinstance(item, Reading):
                    readings.append(item._replace(stamp=item.stamp + shift * period))
                else:
                    label = self.scenario.sensors[item.sensor].label
                    self.warn(
                        f"{label} {item.cause}", f"{label}: refused a measurement: {item.detail}"
                    )
            yield Fed(step + shift, readings, self._true_tracks.at(step * period))

    def destroy_node(self) -> None:
        self._recording.close()
        super().destroy_node()
