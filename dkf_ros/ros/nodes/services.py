"""The services that reset a node or the network, set their state, or reload a node's sensors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from std_srvs.srv import Trigger

from dkf_ros import srv
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.linalg import covariance_fault, symmetrize
from dkf_ros.protocol.agent import Agent


def offer_services(node: Node, agent: Agent, reload: Callable[[], list[str]]) -> None:
    """A network-wide request spreads from neighbour to neighbour, so any node can take it."""
    node.create_service(Trigger, "reset", partial(_reset, agent, False))
    node.create_service(Trigger, "reset_network", partial(_reset, agent, True))
    node.create_service(srv.SetState, "set_state", partial(_set_state, agent, False))
    node.create_service(srv.SetState, "set_network_state", partial(_set_state, agent, True))
    node.create_service(Trigger, "reload", partial(_reload, node, reload))


def _reload(node: Node, reload: Callable[[], list[str]], _: Any, response: Any) -> Any:
    try:
        left_out = reload()
    except Exception as error:  # noqa: BLE001  A sensor type of the user's own may raise anything.
        response.message = f"{error}. The node goes on as it was"
        node.get_logger().warning(f"refused to reload: {response.message}")
        return response
    response.success, response.message = True, "read its sensors' numbers again"
    if left_out:
        response.message += f". The changes under {', '.join(left_out)} need a restart"
    node.get_logger().info(response.message)
    return response


def _reset(agent: Agent, network: bool, _: Any, response: Any) -> Any:
    agent.reset(network=network)
    response.success, response.message = True, "from the next step"
    return response


def _set_state(agent: Agent, network: bool, request: Any, response: Any) -> Any:
    size = agent.config.model.size
    mean, given = np.array(request.state), np.array(request.covariance)
    covariance = given if given.any() else agent.config.prior.covariance
    if agent.config.targets is not None:
        response.message = "a state is of one target, and the scenario has several"
    elif len(mean) != size or not np.abs(mean).max() < 1e30:
        names = ", ".join(agent.config.model.state_names)
        response.message = f"state needs {size} finite numbers: {names}"
    elif covariance.size != size * size or not np.abs(covariance).max() < 1e30:
        response.message = f"covariance needs {size * size} finite numbers, or none"
    elif fault := covariance_fault(covariance := covariance.reshape(size, size)):
        response.message = f"the covariance {fault}"
    else:
        agent.set_state(Belief(mean[:, None], symmetrize(covariance)), network=network)
        response.success, response.message = True, "from the next step"
    return response
