"""Bags that a replay wrote, and copies of them as other tools record."""

import re

import builders
import numpy as np
from rosbags.rosbag2 import Writer

from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.definitions import typestore
from dkf_ros.recordings.output.opening import open_output
from dkf_ros.simulation.replay import replay
from dkf_ros.simulation.world import World, random_generator

FIRST, STEPS, PERIOD = 50, 30, 100_000_000
TYPES = typestore().types


class Run:
    """A simulated target, replayed into `bag`. Arrays are by step, and then by node."""

    def __init__(self, folder, steps=STEPS, loss=0.0, **changes):
        self.scenario = builders.scenario(**changes)
        self.inputs, self.bag, seen = folder / "inputs", folder / "run", []
        world = World(self.scenario, random_generator(1))
        with open_output(self.inputs, self.scenario) as output:
            for step in range(FIRST, FIRST + steps):
                output.write_truth(step, world.move())
                output.write_readings(world.read(step * PERIOD))
        self.result = replay(
            self.scenario,
            self.inputs,
            output=self.bag,
            loss=loss,
            on_step=lambda *a: seen.append(a),
        )
        self.truth = np.array([truth for _, truth in seen])
        self.means = np.array([[e.belief.mean[:, 0] for e in step.estimates] for step, _ in seen])
        self.centralized = np.array([step.centralized.belief.mean[:, 0] for step, _ in seen])
        self.errors = self.means - self.truth[:, None]


def copy(
    source, target, keep=".", *, namespace="", lag=0, extra=(), change=lambda message: message
):
    """The topics that match `keep`, as `ros2 bag record` stores them in SQLite."""
    with Bag(source) as bag:
        topics = [topic for topic in bag.topics if re.search(keep, topic)]
        entries = [(namespace + t, time + lag, change(m)) for t, time, m in bag.messages(topics)]
    with Writer(target, version=8) as writer:
        connections = {}
        for topic, time, message in (*entries, *extra):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=typestore())
            writer.write(connections[topic], time, typestore().serialize_cdr(message, kind))
    return target


def header(step):
    time = TYPES["builtin_interfaces/msg/Time"](*divmod(step * PERIOD, 10**9))
    return TYPES["std_msgs/msg/Header"](time, "map")


def diagnostics(step, name, **totals):
    values = [TYPES["diagnostic_msgs/msg/KeyValue"](k, str(v)) for k, v in totals.items()]
    status = TYPES["diagnostic_msgs/msg/DiagnosticStatus"](0, name, "ok", "", values)
    message = TYPES["diagnostic_msgs/msg/DiagnosticArray"](header(step), [status])
    return "/diagnostics", step * PERIOD, message
