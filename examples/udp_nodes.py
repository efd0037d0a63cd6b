"""Three nodes in a chain, over UDP on the loopback. Only the two at its ends have a sensor.

One sees x and the other y, yet each node learns both. A node has a thread here; on robots it would
have a computer, and their clocks would be synchronized.
"""

import select
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from dkf_ros import Node

SCENARIO = {
    "period": 0.1,
    "model": {"type": "constant_velocity", "dimensions": 2, "acceleration_noise": 0.01},
    "graph": {"type": "chain", "nodes": ["west", "relay", "east"]},
    "filter": {"type": "flooding", "rounds": 2},
    "sensors": [
        {"nodes": ["west"], "type": "position", "axes": ["x"], "R": 0.0001},
        {"nodes": ["east"], "type": "position", "axes": ["y"], "R": 0.0001},
    ],
}
HEARD_BY = {"west": ["relay"], "relay": ["west", "east"], "east": ["relay"]}
AXIS = {"west/position": 0, "east/position": 1}
SECONDS, READING_INTERVAL = 2, 0.05


def run(node, radios, start):
    radio, random, next_reading = radios[node.id], np.random.default_rng(), start
    while (now := time.time()) < start + SECONDS:
        if now >= next_reading:
            target = np.array([3, -1]) + np.array([1, 0.5]) * (now - start)
            for sensor in node.sensors:
                node.add(sensor, now, random.normal(target[AXIS[sensor]], 0.01))
            next_reading = now + READING_INTERVAL
        for packet in node.advance(now):
            for neighbour in HEARD_BY[node.id]:
                radio.sendto(packet, radios[neighbour].getsockname())
        wait = min(node.wake_time, next_reading) - time.time()
        if select.select([radio], [], [], max(wait, 0))[0]:
            node.receive(radio.recv(65536), time.time())
    return node.estimate(start + SECONDS)


def main():
    nodes = [Node(SCENARIO, name) for name in HEARD_BY]
    radios = {name: socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for name in HEARD_BY}
    for radio in radios.values():
        radio.bind(("127.0.0.1", 0))
    start = time.time()
    with ThreadPoolExecutor(len(nodes)) as threads:
        estimates = list(threads.map(lambda node: run(node, radios, start), nodes))
    print("The target is at (5, 0).")
    for node, estimate in zip(nodes, estimates, strict=True):
        print(f"{node.id}: {estimate.mean[:2].round(2)}")
        radios[node.id].close()


if __name__ == "__main__":
    main()
