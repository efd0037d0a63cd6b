"""For live tests: real nodes in this process or in others, and a plain node to watch them with."""

import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from rclpy.node import Node
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock

from dkf_ros.msg import Estimate, Tracks
from dkf_ros.ros.nodes import base
from dkf_ros.ros.nodes.conversion import set_stamp
from dkf_ros.ros.nodes.sensor import SensorNode
from dkf_ros.ros.nodes.spinner import Spinner
from dkf_ros.ros.parameters import PARAMETERS, PARAMETERS_OF
from dkf_ros.ros.processes.runtime import ros_context

SECOND = 10**9


class Bench(ExitStack):
    """Under simulated time the test owns the clock, so no round is late unless it says so."""

    def __init__(self, arguments=()):
        super().__init__()
        self._arguments = list(arguments)

    def __enter__(self):
        super().__enter__()
        self.enter_context(ros_context(self._arguments))
        self._spinner = Spinner()
        self.callback(self._spinner.close)
        self.probe = self.add(Node("probe", use_global_arguments=False))
        self._clock = self.probe.create_publisher(Clock, "/clock", 10)
        self.followers = []
        return self

    def add(self, node):
        self._spinner.add(node)
        return node

    def spin(self, seconds=0.005):
        self._spinner.spin(seconds)

    def wait(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            self.spin()
        return result

    def listen(self, kind, topic, *, best_effort=False):
        heard, qos = [], base.best_effort(1000) if best_effort else 1000
        self.probe.create_subscription(kind, topic, heard.append, qos)
        return heard

    def publisher(self, kind, topic, qos=100, subscribers=1):
        made = self.probe.create_publisher(kind, topic, qos)
        self.wait(lambda: made.get_subscription_count() >= subscribers)
        return made

    def network(self, scenario, root="", courier=None, **changes):
        """Starts its nodes under simulated time. Gives each one's estimates, as they come."""
        values = {name: PARAMETERS[name].default for name in PARAMETERS_OF["sensor_node"]}
        values |= {"use_sim_time": True, **changes}
        indices = range(len(scenario.network))
        nodes = [SensorNode(scenario, root, values, i, courier=courier) for i in indices]
        return self.follow([self.add(node) for node in nodes])

    def follow(self, nodes):
        """`tick` will wait for these sensor nodes. Gives each one's estimates, as they come."""
        self.followers += nodes
        kind, name = (Tracks, "tracks") if nodes[0].scenario.targets else (Estimate, "estimate")
        heard = [self.listen(kind, f"{node.get_namespace()}/{name}") for node in nodes]
        self.wait(lambda: self._clock.get_subscription_count() == len(self.followers))
        self.spin()
        return heard

    def publish_clock(self, now):
        message = Clock()
        set_stamp(message.clock, now)
        self._clock.publish(message)

    def tick(self, seconds):
        self.spin()  # What has been published is heard first.
        self.publish_clock(now := round(seconds * SECOND))
        self.wait(lambda: all(n.get_clock().now().nanoseconds == now for n in self.followers))

    def step(self, step, estimates, period=0.1):
        """Let a step begin, and give every node's estimate for it."""
        before = [len(each) for each in estimates]
        self.tick((step + 0.2) * period)
        self.wait(
            lambda: all(
                len(each) > count and each[-1].step == step
                for each, count in zip(estimates, before, strict=True)
            )
        )
        return [each[-1] for each in estimates]


def node_command(executable, *ros_arguments, **parameters):
    words = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
    command = [sys.executable, "-m", "dkf_ros.ros.main", executable, "--ros-args"]
    return [*command, *words, *ros_arguments]


@contextmanager
def started(command, log, **options):
    """A process in its own group, as a shell starts it, with its standard error in a file."""
    with Path(log).open("w") as errors:
        child = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            start_new_session=True,
            cwd=Path(log).parent,
            **options,
        )
    try:
        yield child
    finally:
        if child.poll() is None:
            os.killpg(child.pid, signal.SIGINT)
        try:
            child.communicate(timeout=40)
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            raise


def children_of(process):
    """Each child's name, by its id."""
    ids = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return {int(id_): Path(f"/proc/{id_}/comm").read_text().strip() for id_ in ids}


def read_bag(folder):
    """Messages by topic, from nothing but rosbags and the definitions in the bag."""
    messages = defaultdict(list)
    with AnyReader([Path(folder)]) as reader:
        for connection, _, data in reader.messages():
            messages[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return messages


def states(estimates):
    return {estimate.step: np.array(estimate.state) for estimate in estimates}
