"""Bytes that one link carries in one step of ring20, as serialized by ROS."""

from collections import defaultdict
from typing import Any

from dkf_ros.protocol.faults import Faults
from dkf_ros.protocol.messages import Message
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import World, random_generator
from dkf_ros.wire import cdr

VARIANTS: list[tuple[str, dict[str, Any]]] = [
    *((name, {}) for name in ("cm", "ci", "hcmci", "dkf", "smdkf", "luenberger", "cbdf")),
    ("kalman_bucy", {}),
    ("modified_cm", {}),
    ("modified_ci", {}),
    ("modified_ci", {"covariance": "direct"}),
    ("modified_ci", {"covariance": "stochastic"}),
    ("modified_ci", {"send_converged": False}),
    ("flooding", {}),
]


def label(name: str, options: dict[str, Any]) -> str:
    return ", ".join([name, *(f"{key}: {str(value).lower()}" for key, value in options.items())])


def wire_messages(
    scenario: Scenario, skip: int, steps: int, loss: float = 0
) -> dict[int, list[bytes]]:
    """What each node sends in `steps` steps, after `skip` steps."""
    sent = defaultdict(list)

    def keep(sender: int, message: Message) -> None:
        sent[sender].append(cdr.encode(message))

    world, nodes = World(scenario, random_generator(0)), SteppedNetwork(scenario, Faults(loss))
    nodes.step(0, [])
    for step in range(1, skip + steps + 1):
        nodes.network.tap = keep if step > skip else None
        world.move()
        nodes.step(step, world.read(step * scenario.period_ns))
    return sent


def main() -> None:
    print(f"  {'filter':<40}{'no loss':>10}{'30% loss':>10}")
    for name, options in VARIANTS:
        scenario, sizes = load_scenario("ring20", name, **options), []
        # Long enough for matrices to converge, where they are then left out.
        settling = 250 if name == "smdkf" or "send_converged" in options else 10
        for loss, skip in ((0, settling), (0.3, 10)):
            sent = wire_messages(scenario, skip, 50, loss)
            total = sum(len(each) for node in sent.values() for each in node)
            sizes.append(total / len(sent) / 50)
        print(f"  {label(name, options):<40}{sizes[0]:>10.0f}{sizes[1]:>10.0f}", flush=True)
