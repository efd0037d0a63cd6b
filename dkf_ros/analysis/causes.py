"""Causes of an unbounded error that show in the graph and the model, with no filter run."""

import numpy as np

from dkf_ros.analysis.lyapunov import spectral_radius
from dkf_ros.analysis.real_error import leaking_states, stacked_measurements
from dkf_ros.analysis.scope import with_options
from dkf_ros.filters.information import ConsensusOnMeasurements
from dkf_ros.filters.modified import ModifiedCM
from dkf_ros.models.linalg import Array, square_root
from dkf_ros.models.riccati import reachable_subspace, undetectable_directions
from dkf_ros.network.network import Network
from dkf_ros.protocol.estimation import window_steps
from dkf_ros.scenario.spec import Scenario
from dkf_ros.scenario.wording import counted

# A repeated eigenvalue is found only to a root of the working precision.
_ON_THE_CIRCLE = 1e-5


def delays(network: Network, rounds: int) -> Array:
    """Entry (i, j): how many steps old node j's newest measurement is at node i, at best."""
    return np.maximum(np.ceil(network.hops() / rounds) - 1, 0)


def flooding_delays(scenario: Scenario) -> Array:
    """`delays`, infinite where a record leaves the window before it arrives."""
    ages = delays(scenario.network, scenario.filter.rounds)
    return np.where(ages < window_steps(scenario.setting), ages, np.inf)


def window_is_short(scenario: Scenario) -> bool:
    """Whether some reading of `flooding` leaves the window before it has reached every node that
    it can. It then arrives within a settled belief, which the analysis leaves out."""
    if scenario.filter.type != "flooding":
        return False
    ages = delays(scenario.network, scenario.filter.rounds)[:, np.array(scenario.setting.sensing)]
    return bool((np.isfinite(ages) & (ages >= window_steps(scenario.setting))).any())


def with_long_window(scenario: Scenario) -> Scenario:
    """The scenario with a window that every reading crosses the graph within."""
    return with_options(scenario, window=len(scenario.network))


def _pattern_power(pattern: Array, exponent: int) -> Array:
    base, power = pattern.astype(np.float32), np.eye(len(pattern), dtype=np.float32)
    while exponent:
        if exponent & 1:
            power = np.minimum(power @ base, 1)
        base, exponent = np.minimum(base @ base, 1), exponent >> 1
    return power > 0


def shares_measurements_only(scenario: Scenario) -> bool:
    return issubclass(scenario.traits, ConsensusOnMeasurements | ModifiedCM)


def sources(scenario: Scenario) -> Array:
    """Entry (i, j): whether node j's measurements ever bear on node i's estimate."""
    nodes = len(scenario.network)
    if scenario.filter.type == "flooding":
        return np.isfinite(flooding_delays(scenario))
    if scenario.is_centralized or scenario.filter.type in ("cbdf", "kalman_bucy"):
        return np.ones((nodes, nodes), dtype=bool)
    in_a_step = _pattern_power(scenario.network.weight_matrix() > 1e-12, scenario.filter.rounds)
    if shares_measurements_only(scenario):
        return in_a_step
    return _pattern_power(in_a_step | np.eye(nodes, dtype=bool), nodes)


def _state_names(scenario: Scenario, directions: Array) -> str:
    involved = np.flatnonzero(np.abs(directions).max(axis=1) > 1e-6)
    return ", ".join(scenario.model.state_names[index] for index in involved)


def blind_node(scenario: Scenario) -> str | None:
    """Names the first node whose sources cannot reveal the whole state."""
    rows = scenario.setting.rows
    assert rows is not None
    kinds: dict[bytes, int] = {}
    kind_of = np.array([kinds.setdefault(own.tobytes(), node) for node, own in enumerate(rows)])
    checked = set()
    for node, heard in enumerate(sources(scenario)):
        if (key := frozenset(kind_of[heard].tolist())) in checked:
            continue
        checked.add(key)
        C = np.vstack([rows[0][:0], *(rows[kind] for kind in key)])
        if (hidden := undetectable_directions(scenario.model.A, C)).size:
            return _blindness(scenario, node, _state_names(scenario, hidden))
    return None


def _blindness(scenario: Scenario, node: int, states: str) -> str:
    rounds = scenario.filter.rounds
    if scenario.filter.type == "flooding":
        scope, mend = "", "Add a link towards it, or raise the window"
    else:
        scope, mend = f" within {counted(rounds, 'round')}", "Raise the rounds"
        if scenario.network.weight_matrix().diagonal().max() < 1e-12:
            mend = "No node gives itself any weight; use metropolis weights or a larger delta"
    return (
        f"node {scenario.network.ids[node]} cannot observe the target{scope}: "
        f"no sensor that reaches it reveals {states}. {mend}"
    )


def dying_gain(scenario: Scenario) -> str | None:
    """A mode that neither decays nor, by the nominal Q, is disturbed ends up with no gain."""
    if scenario.filter.type == "luenberger":
        return None
    A = scenario.model.A
    disturbed = reachable_subspace(A, square_root(scenario.model.Q))
    values, vectors = np.linalg.eigh(disturbed @ disturbed.T)
    calm = vectors[:, values < 0.5]
    modes, directions = np.linalg.eig(calm.T @ A.T @ calm)
    if not (lasting := np.abs(np.abs(modes) - 1) < _ON_THE_CIRCLE).any():
        return None
    return (
        f"the model's Q puts no noise on {_state_names(scenario, calm @ directions[:, lasting])}, "
        "so the gain there dies away and any true noise there adds up for ever. Give Q some"
    )


def growing_leak(scenario: Scenario) -> str | None:
    leaking = leaking_states(scenario, stacked_measurements(scenario))
    if spectral_radius(leaking.T @ scenario.true_model.A @ leaking) < 1 - 1e-7:
        return None
    return (
        f"the true A or C differs from the nominal one, which lets "
        f"{_state_names(scenario, leaking)} into the error, and the true state does not stay "
        "bounded. Correct the model"
    )


def structural_cause(scenario: Scenario) -> str | None:
    return blind_node(scenario) or dying_gain(scenario) or growing_leak(scenario)
