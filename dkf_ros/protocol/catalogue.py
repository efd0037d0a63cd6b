"""Every filter by name, and whether it fits a setting."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from dkf_ros.filters.base import Filter, Traits
from dkf_ros.filters.cbdf import Cbdf
from dkf_ros.filters.estimates import Dkf, Luenberger, Smdkf
from dkf_ros.filters.information import (
    Centralized,
    ConsensusOnInformation,
    ConsensusOnMeasurements,
    HybridConsensus,
)
from dkf_ros.filters.kalman_bucy import KalmanBucy
from dkf_ros.filters.modified import ModifiedCI, ModifiedCM, StochasticCI, StochasticCM
from dkf_ros.filters.setting import FilterOptions, Setting
from dkf_ros.models.linalg import Array
from dkf_ros.network.topology import unreachable_pair
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.sharing.base import Sharing
from dkf_ros.protocol.sharing.consensus import ConsensusNode
from dkf_ros.protocol.sharing.flooding import FloodingNode
from dkf_ros.protocol.sharing.tagged import TaggedConsensus

FILTERS: dict[str, type[Traits]] = {
    "centralized": Centralized,
    "cm": ConsensusOnMeasurements,
    "ci": ConsensusOnInformation,
    "hcmci": HybridConsensus,
    "icf": HybridConsensus,
    "dkf": Dkf,
    "smdkf": Smdkf,
    "luenberger": Luenberger,
    "cbdf": Cbdf,
    "modified_cm": ModifiedCM,
    "modified_ci": ModifiedCI,
    "kalman_bucy": KalmanBucy,
    "flooding": FloodingNode,
}
_STOCHASTIC: dict[type[Traits], type[Traits]] = {ModifiedCM: StochasticCM, ModifiedCI: StochasticCI}


def filter_class(options: FilterOptions) -> type[Traits]:
    kind = FILTERS[options.type]
    return _STOCHASTIC.get(kind, kind) if options.covariance == "stochastic" else kind


def new_sharing(
    setting: Setting,
    node: int,
    seed: int,
    fixed_rows: Mapping[int, Array],
    step: int,
    epoch: int,
    health: Health,
) -> Sharing:
    """The filter of one node, with the prior at `step`."""
    kind = filter_class(setting.options)
    if kind is Dkf and setting.options.learn:
        from dkf_ros.filters.push_sum import LearningDkf

        kind = LearningDkf
    if not issubclass(kind, Filter) or kind is Centralized:
        return FloodingNode(setting, node, step, epoch, health)
    of_one = partial(ConsensusNode, kind, setting, node, seed, fixed_rows)
    if setting.targets is None:
        return of_one(step, epoch, health)
    return TaggedConsensus(of_one, setting.model.size, setting.targets, step, epoch, health)


def misfit(setting: Setting) -> str | None:
    """Why the setting's filter cannot run on it, and one that can; None if it fits."""
    objection = _objection(setting)
    if objection is None:
        return None
    others = (replace(setting, options=FilterOptions(name)) for name in ("modified_ci", "flooding"))
    fitting = next(other.options.type for other in others if _objection(other) is None)
    name = setting.options.type
    if setting.options.covariance == "stochastic":
        name, fitting = f"{name} with covariance: stochastic", f"{fitting} with its defaults"
    return f"{name} {objection}. {fitting} would fit"


def _objection(setting: Setting) -> str | None:
    kind, network = filter_class(setting.options), setting.network
    if setting.targets is not None and kind not in (FloodingNode, Centralized):
        if setting.team is not None:
            return "cannot estimate the poses of robots, as nodes must share their odometry"
        if setting.targets.type == "anonymous":
            return "cannot follow anonymous targets, as nodes must share scans and not estimates"
        if kind.fixed_gain:
            return "has a gain that is fixed for one target, so it cannot follow tagged targets"
    if network.is_open:
        return _objection_to_open_graph(setting.options)
    if kind not in (FloodingNode, Centralized) and (pair := unreachable_pair(network.graph)):
        sender, receiver = (network.ids[node] for node in pair)
        return (
            "needs a strongly connected graph, and no path leads from "
            f"node {sender} to node {receiver}"
        )
    if kind.fixed_gain and setting.rows is None:
        return (
            "is designed for fixed, linear sensors: it cannot take a range or a bearing, "
            "nor a sensor with no R in the scenario"
        )
    return kind.objection(setting)


def _objection_to_open_graph(options: FilterOptions) -> str | None:
    kind = filter_class(options)
    if kind.fixed_gain:
        return "cannot run on an open graph, as its gain is designed for all the network's sensors"
    counts_nodes = "cannot run on an open graph, as it must know the number of nodes"
    if kind is ConsensusOnMeasurements:
        return counts_nodes
    if kind is HybridConsensus and options.omega is None:
        return f"{counts_nodes} unless omega is set"
    if options.covariance == "direct":
        return f"{counts_nodes} unless its covariance is exact"
    return None
