"""All that `dkf analyze` says of a scenario."""

import logging
from typing import Any

import numpy as np

from dkf_ros.analysis import continuous, continuous_bounds
from dkf_ros.analysis.causes import blind_node, window_is_short, with_long_window
from dkf_ros.analysis.limit import limit_by_node
from dkf_ros.analysis.round_bounds import cbdf_rounds_bound, dkf_rounds_bound
from dkf_ros.analysis.scope import require_analysable
from dkf_ros.analysis.stability import stable_rounds
from dkf_ros.analysis.steady_state import SteadyState, steady_state
from dkf_ros.analysis.tradeoff import rounds_to_target
from dkf_ros.analysis.traffic import Traffic, traffic
from dkf_ros.errors import InputError
from dkf_ros.models.linalg import Array
from dkf_ros.scenario.load import ScenarioSource, as_scenario
from dkf_ros.scenario.spec import Scenario

_log = logging.getLogger(__name__)

# A node is overconfident where a true variance exceeds the reported one by more than this factor.
_TOLERATED = 1.01


def analyze(scenario: ScenarioSource, target: float | None = None) -> dict[str, Any]:
    """The result of `dkf analyze`, with None for what is unbounded. docs/analysis.md has its keys.

    Args:
        scenario: From `load_scenario`, or whatever that takes. Its sensors must be linear, with
            an R.
        target: Also find each filter's fewest rounds to come within this many times the
            centralized error.

    Example:
        result = analyze("ring20")
        print(result["stable"], result["mse"] / result["centralized_mse"])
    """
    scenario = as_scenario(scenario)
    require_analysable(scenario)
    _check_window(scenario)
    comparison = {} if target is None else _target_table(scenario, target)
    state, limits = steady_state(scenario), limit_by_node(scenario)
    centralized = steady_state(scenario.pooled())
    fewest, checked_to = stable_rounds(scenario)
    nodes = _nodes(scenario, state, limits, _finite(centralized.mse))
    result = {
        "filter": scenario.filter.type,
        "rounds": scenario.setting.options.rounds,
        "stable": state.stable,
        "reason": state.reason,
        "mse": _finite(state.mse),
        "reported_mse": _finite(state.reported_mse_by_node.mean()),
        "nees": state.nees,
        "centralized_mse": _finite(centralized.mse),
        "limit_mse": _finite(limits.mean()),
        "position_rmse": _position_rmse(scenario, state.covariances),
        "centralized_position_rmse": _position_rmse(scenario, centralized.covariances),
        "overconfident_nodes": [node["id"] for node in nodes if node["overconfident"]],
        **_traffic_keys(traffic(scenario)),
        "stable_from_rounds": fewest,
        "stable_checked_to_rounds": checked_to,
        "paper_bound": _paper_bound(scenario),
        "nodes": nodes,
        **comparison,
    }
    if scenario.filter.type == "kalman_bucy" and scenario.true_model.rates is not None:
        result["modelling_errors"] = _modelling_errors(scenario)
    _warn_if_overconfident(scenario, nodes)
    return result


def _check_window(scenario: Scenario) -> None:
    if not window_is_short(scenario):
        return
    problem = (
        "the window is too short for every reading to cross the graph. Far nodes get those "
        "through the settled belief, which the exact analysis leaves out"
    )
    mend = "Raise the window or the rounds, or use dkf simulate"
    if blind_node(scenario) and not blind_node(with_long_window(scenario)):
        raise InputError(f"{scenario.name}: filter: {problem}, and they depend on it. {mend}")
    _log.warning("%s, so the real error may differ. %s", problem, mend)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _position_rmse(scenario: Scenario, covariances: Array) -> float | None:
    if not (positions := list(scenario.model.positions)):
        return None
    return _finite(covariances[..., positions, positions].sum(axis=-1).mean() ** 0.5)


def _nodes(
    scenario: Scenario, state: SteadyState, limits: Array, centralized: float | None
) -> list[dict[str, Any]]:
    errors, reported, ratios = state.mse_by_node, state.reported_mse_by_node, state.variance_ratios
    return [
        {
            "id": node_id,
            "stable": state.stable,
            "mse": _finite(errors[node]),
            "reported_mse": _finite(reported[node]),
            "nees": _finite(ratios[node].mean()) if state.has_covariance else None,
            "centralized_mse": centralized,
            "limit_mse": _finite(limits[node]),
            "position_rmse": _position_rmse(scenario, state.covariances[node]),
            "worst_variance_ratio": _finite(ratios[node, -1]),
            "overconfident": bool(ratios[node, -1] > _TOLERATED),
        }
        for node, node_id in enumerate(scenario.network.ids)
    ]


def _warn_if_overconfident(scenario: Scenario, nodes: list[dict[str, Any]]) -> None:
    if not (overconfident := [node for node in nodes if node["overconfident"]]):
        return
    worst = max(overconfident, key=lambda node: node["worst_variance_ratio"])
    advice = "With a correct model, modified_cm, modified_ci, ci and flooding never are"
    if not scenario.traits.has_covariance:
        advice = "It has no covariance of its own, and publishes the centralized filter's"
    _log.warning(
        "%s is overconfident at %d of %d nodes: a true variance at node %s is %.3g times what it "
        "reports. %s",
        *(scenario.filter.type, len(overconfident), len(nodes)),
        *(worst["id"], worst["worst_variance_ratio"], advice),
    )


def _traffic_keys(sent: Traffic | None) -> dict[str, float | None]:
    keys = ("numbers_per_link", "numbers_sending_converged", "numbers_omitting_converged")
    return dict.fromkeys(keys) if sent is None else dict(zip(keys, sent, strict=True))


def _paper_bound(scenario: Scenario) -> dict[str, Any] | None:
    if scenario.filter.type == "dkf":
        source = "Proposition 4 of Battilotti, Cacace and d'Angelo, corrected"
        rounds, reason = dkf_rounds_bound(scenario)
    elif scenario.filter.type == "cbdf":
        source = "Theorem 1 of Lyu, Wen, Lv, Duan and Shi"
        below, reason = cbdf_rounds_bound(scenario)
        rounds = None if below is None else int(below) + 1
    else:
        return None
    return {"source": source, "rounds": rounds, "reason": reason}


def _target_table(scenario: Scenario, target: float) -> dict[str, Any]:
    rows = [
        {
            "filter": name,
            "rounds": point and point.rounds,
            "mse": point and point.mse,
            **_traffic_keys(point.traffic if point else None),
            "note": note,
        }
        for name, point, note in rounds_to_target(scenario, target)
    ]
    return {"target": target, "filters": rows}


def _modelling_errors(scenario: Scenario) -> dict[str, Any]:
    """The continuous-time filter's figures, divided by N to stand beside `mse`."""
    system = continuous.continuous_filter(scenario)

    def per_node(total: Array | float | None) -> float | None:
        return None if total is None else float(np.trace(np.atleast_2d(total))) / system.nodes

    norms, state_bound = continuous_bounds.error_norms(system), None
    bounds = continuous_bounds.trace_bounds(system, norms)
    if (
        bounds.reason
        and system.stable
        and (state_bound := continuous_bounds.true_state_norm(system))
    ):
        bounds = continuous_bounds.trace_bounds(system, norms, state_bound)
    threshold, mode = continuous_bounds.gain_threshold(system), continuous_bounds.divergence(system)
    return {
        "gain": system.gain,
        "gain_threshold": threshold.value,
        "gain_threshold_reason": threshold.reason,
        "stable": system.stable,
        "mse": per_node(continuous.error_covariance(system)),
        "mse_lower_bound": per_node(bounds.lower),
        "mse_upper_bound": per_node(bounds.upper),
        "state_bound": state_bound,
        "bounds_reason": bounds.reason,
        "nominal_mse": per_node(continuous.nominal_index(system)),
        "nominal_lower_bound": per_node(continuous_bounds.nominal_lower_bound(system).value),
        "divergence_rate": mode and mode.rate,
        "noise": continuous_bounds.noise_verdict(system),
    }
