"""Watching a running network, and its estimate for the present. It needs a calm machine."""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from urllib.request import urlopen

import numpy as np

from benchmarks.common import line, ring_file
from benchmarks.processes import ending, isolate, node_command, start
from dkf_ros.models.motion import kinematic
from dkf_ros.models.steps import SECOND

NODES, WATCHED_SECONDS = 100, 20
WATCHED_PERIOD = 0.4  # Two cores cannot run that many nodes at 10 Hz, watched or not.
RATE, PREDICTED_SECONDS = 50, 40
TICK = SECOND // 1000  # Of the true motion, and of a prediction's stamps
DKF = [sys.executable, "-m", "dkf_ros"]
SCENARIO = f"""
period: 0.1
output_rate: {RATE}
model: {{type: constant_velocity, dimensions: 2, acceleration_noise: 1}}
graph: {{type: ring, nodes: 5}}
filter: {{type: flooding, rounds: 2}}
sensors: [{{nodes: [0, 1, 2, 3, 4], type: position, R: 0.01}}]
"""


def watched(folder: str) -> None:
    """The watchers join a network that is running, as a user's would."""

    def late_rounds(*, with_watchers: bool) -> tuple[float, int]:
        command = [*DKF, "run", str(ring_file(folder, NODES, WATCHED_PERIOD)), "--json"]
        command += ["--duration", str(WATCHED_SECONDS)]
        with ending([start(command, stdout=subprocess.PIPE)]) as children:
            seen = watch_until_end(children) if with_watchers else 0
            return json.loads(children[0].communicate()[0])["late_rounds"], seen

    (alone, _), (late, seen) = late_rounds(with_watchers=False), late_rounds(with_watchers=True)
    line(
        f"{NODES} watched nodes at {1 / WATCHED_PERIOD:g} Hz: late rounds",
        f"{late:.3%}",
        f"unwatched {alone:.3%}; {seen} nodes in view",
        "",
        "none",
        late == 0 and seen == NODES,
    )


def watch_until_end(children: list[subprocess.Popen[bytes]]) -> int:
    """Asks as often as the page does. Gives the most nodes that it saw reporting."""
    time.sleep(WATCHED_SECONDS / 2)
    view = start([*DKF, "view", "--port", "0", "--json"], stdout=subprocess.PIPE)
    children += [view, start([*DKF, "status", "--watch"], stdout=subprocess.DEVNULL)]
    url, seen, frames = json.loads(view.stdout.readline())["url"], 0, 0
    while children[0].poll() is None:
        with urlopen(f"{url}state.json?{'panels=yes' * (frames % 7 == 0)}") as answer:
            nodes = json.load(answer).get("panels", {}).get("nodes", [])
        seen, frames = max(seen, sum(node["reports"] for node in nodes)), frames + 1
        time.sleep(0.1)
    return seen


def true_motion(seconds: int) -> np.ndarray:
    """A state for each tick."""
    motion, random = kinematic(2, np.eye(2), TICK / SECOND), np.random.default_rng(0)
    states = random.multivariate_normal(np.zeros(4), motion.Q, seconds * SECOND // TICK)
    for tick in range(1, len(states)):
        states[tick] += motion.A @ states[tick - 1]
    return states


def listen_to_prediction(truth: np.ndarray) -> list[tuple[int, int, object]]:
    """Feeds the sensors, and gives each message's tick, its age on arrival, and itself."""
    from nav_msgs.msg import Odometry
    from rclpy.node import Node

    from dkf_ros.inputs.items import stamp_ns
    from dkf_ros.msg import Measurement
    from dkf_ros.ros.nodes.conversion import set_stamp
    from dkf_ros.ros.processes.runtime import ros_context, spinning

    heard, random = [], np.random.default_rng(1)

    def hear(message: Odometry) -> None:
        stamp = stamp_ns(message.header.stamp)
        heard.append((stamp // TICK, time.time_ns() - stamp, message))

    with ros_context([]):
        node = Node("controller")
        node.create_subscription(Odometry, "sensor_0/predicted", hear, 100)
        sensors = [
            node.create_publisher(Measurement, f"sensor_{i}/measurement", 9) for i in range(5)
        ]
        with spinning([node], Event()):
            while not all(each.get_subscription_count() for each in sensors):
                time.sleep(0.1)
            first = time.time_ns() // TICK
            while (tick := time.time_ns() // TICK - first) < len(truth):
                for sensor in sensors:
                    message = Measurement(values=random.normal(truth[tick, :2], 0.1).tolist())
                    set_stamp(message.header.stamp, (first + tick) * TICK)
                    sensor.publish(message)
                time.sleep(0.1)
    settled = range(first + 2 * SECOND // TICK, first + len(truth))
    return [(tick - first, age, message) for tick, age, message in heard if tick in settled]


def status_seconds(found: list[float]) -> None:
    time.sleep(PREDICTED_SECONDS / 2)
    began = time.monotonic()
    done = subprocess.run([*DKF, "status", "--json"], capture_output=True, check=False)
    assert len(json.loads(done.stdout)["nodes"]) == 5
    found.append(time.monotonic() - began)


def predicted(folder: str) -> None:
    file, truth, status = Path(folder, "five.yaml"), true_motion(PREDICTED_SECONDS), []
    file.write_text(SCENARIO)
    with ending([start(node_command("sensor_group", scenario=file))]):
        asking = Thread(target=status_seconds, args=[status])
        asking.start()
        heard = listen_to_prediction(truth)
        asking.join()
    ticks, ages, messages = zip(*heard, strict=True)
    rate = (len(ticks) - 1) * SECOND / ((ticks[-1] - ticks[0]) * TICK)
    places = [(each.pose.pose.position.x, each.pose.pose.position.y) for each in messages]
    variances = [each.pose.covariance[[0, 7]] for each in messages]
    nees = np.mean((places - truth[list(ticks), :2]) ** 2 / variances)
    usual, worst = np.percentile(ages, [50, 99]) / TICK
    line("predicted: messages a second", f"{rate:.1f}", "", "", str(RATE), abs(rate - RATE) < 0.5)
    line(
        "predicted: age of 99%",
        f"{worst:.1f} ms",
        f"median {usual:.1f} ms",
        "",
        "< 10 ms",
        worst < 10,
    )
    line("predicted: NEES of the position", f"{nees:.2f}", "", "", "0.7 to 1.4", 0.7 < nees < 1.4)
    line("dkf status of five nodes", f"{status[0]:.1f} s", "", "", "< 5 s", status[0] < 5)


def main() -> None:
    isolate()
    with TemporaryDirectory() as folder:
        watched(folder)
        predicted(folder)
