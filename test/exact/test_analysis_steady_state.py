"""The steady state beyond the reference tables: wrong models, odd graphs, and why it fails."""

import builders
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from dkf_ros.analysis.limit import limit_by_node
from dkf_ros.analysis.lyapunov import is_stable, spectral_radius
from dkf_ros.analysis.stability import quick_instability, stable_rounds
from dkf_ros.analysis.steady_state import steady_state
from dkf_ros.errors import InputError
from dkf_ros.protocol.catalogue import FILTERS
from dkf_ros.scenario.load import load_scenario


def changed(name, **graph):
    document = load_scenario(name).document
    return {**document, "graph": {**document["graph"], **graph}}


@pytest.mark.parametrize("name", ["centralized", "modified_ci", "dkf", "cbdf", "flooding"])
def test_a_wrong_scalar_model_has_the_error_worked_out_by_hand(name):
    a, q, r, true_a, true_c, true_q, true_r = 0.9, 1.0, 2.0, 0.7, 1.2, 3.0, 0.5
    scenario = builders.scenario(
        model={"type": "linear", "A": [[a]], "Q": q},
        true_model={"A": [[true_a]], "Q": true_q},
        prior={"covariance": 1},
        graph={"type": "chain", "nodes": 1},
        filter={"type": name},
        sensors=[
            {
                "nodes": [0],
                "type": "linear",
                "C": [[1]],
                "true_C": [[true_c]],
                "R": r,
                "true_R": true_r,
            }
        ],
    )
    predicted = solve_discrete_are([[a]], [[1]], [[q]], [[r]]).item()
    k = predicted / (predicted + r)
    f, state = (1 - k) * a, true_q / (1 - true_a**2)
    cross = k * true_c * state / (1 - f * true_a)
    fresh = k**2 * (true_c**2 * state + true_r) + 2 * f * k * true_c * true_a * cross
    assert steady_state(scenario).mse == pytest.approx(fresh / (1 - f**2) - 2 * cross + state)


@pytest.mark.parametrize("name", FILTERS)
def test_four_times_the_noise_gives_four_times_the_error(name):
    document = builders.document(filter={"type": name, "rounds": 3})
    noisy = document | {
        "true_model": {"acceleration_noise": 4.0},
        "sensors": [sensor | {"true_R": 4 * sensor["R"]} for sensor in document["sensors"]],
    }
    right, wrong = steady_state(load_scenario(document)), steady_state(load_scenario(noisy))
    np.testing.assert_allclose(wrong.covariances, 4 * right.covariances, atol=1e-10)
    np.testing.assert_allclose(wrong.reported, right.reported)
    assert limit_by_node(load_scenario(noisy)) == pytest.approx(
        4 * limit_by_node(load_scenario(document))
    )


@pytest.mark.parametrize("name", sorted(set(FILTERS) - {"ci", "luenberger"}))
def test_many_rounds_reach_the_centralized_error(name):
    scenario = builders.scenario(filter={"type": name, "rounds": 300})
    # Sampling keeps the continuous-time gain a little off the best one.
    tolerance = 0.01 if name == "kalman_bucy" else 1e-9
    expected = steady_state(scenario.pooled()).mse
    assert steady_state(scenario).mse == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("method", ["direct", "stochastic"])
def test_both_methods_are_analysed_at_their_limit(method):
    assert steady_state(load_scenario("ring20", covariance=method)).mse == pytest.approx(
        0.377749, rel=1e-5
    )


def test_a_wrong_a_is_unbounded_only_if_a_growing_state_leaks_into_the_error():
    def with_true(damping, spring):
        A = np.kron([[spring, 1], [0, damping]], np.eye(2))
        true = {"type": "continuous", "A": A, "Q": [0, 0, 1, 1], "dimensions": 2}
        return builders.scenario(true_model=true)

    assert steady_state(with_true(-0.5, 0)).stable  # The position wanders, but does not leak.
    assert "true A or C differs" in steady_state(with_true(0, -0.5)).reason
    assert stable_rounds(with_true(0, -0.5)) == (None, None)


def test_a_mode_without_nominal_noise_is_named():
    assert "no noise on vx," in quick_instability(load_scenario("modelling_case2"))


def test_a_blind_node_is_named_with_what_it_cannot_see():
    scenario = builders.scenario(filter={"type": "cm", "rounds": 1})
    assert steady_state(scenario).reason.startswith(
        "node 0 cannot observe the target within 1 round: no sensor that reaches it reveals y."
    )
    assert stable_rounds(scenario) == (2, None)


def test_flooding_down_a_one_way_chain_leaves_its_head_blind():
    scenario = builders.scenario(
        graph={"type": "chain", "nodes": 4, "directed": True}, filter={"type": "flooding"}
    )
    assert "node 0 cannot observe" in steady_state(scenario).reason
    assert list(np.isfinite(limit_by_node(scenario))) == [False, False, True, True]
    assert stable_rounds(scenario) == (None, None)


def test_a_short_window_costs_flooding_the_distant_sensors():
    scenario = load_scenario("ring20", "flooding", 2, window=1)
    within_two_hops = steady_state(load_scenario("ring20", "modified_cm", 2)).mse
    assert (
        limit_by_node(scenario).mean()
        < steady_state(scenario).mse
        == pytest.approx(within_two_hops)
    )


def test_a_faint_distant_sensor_is_not_lost():
    scenario = load_scenario(changed("chain30", weights="metropolis"), "modified_cm", 24)
    assert steady_state(scenario).mse == pytest.approx(0.0244, abs=5e-5)
    assert stable_rounds(scenario).fewest == 24


@pytest.mark.parametrize(("name", "mse"), [("dkf", 0.485), ("smdkf", 0.372)])
def test_delta_equal_to_the_degree_splits_an_even_ring(name, mse):
    document = changed("ring20", weights={"laplacian": 2})
    for rounds in (10, 1000):
        assert "larger delta" in steady_state(load_scenario(document, name, rounds)).reason
    assert steady_state(load_scenario(document, name, 1001)).mse == pytest.approx(mse, abs=5e-4)
    assert stable_rounds(load_scenario(document, name)).fewest is None


def test_dkf_reaches_the_centralized_error_on_an_unbalanced_directed_graph():
    edges = [[1, 2], [2, 3], [3, 4], [4, 5], [5, 1], [1, 3]]
    document = changed("directed5", type="edges", edges=edges, weights="laplacian")
    assert steady_state(load_scenario(document, "dkf", 500)).mse == pytest.approx(1.1388, abs=5e-5)


@pytest.mark.parametrize("radius", [0, 0.5, 0.999999, 1, 1.000001, 3])
def test_squaring_tells_stability_of_a_rotating_jordan_block(radius):
    F = np.kron([[radius, 1], [0, radius]], [[0.6, -0.8], [0.8, 0.6]])
    assert spectral_radius(F) == pytest.approx(radius, abs=1e-7)
    assert is_stable(F) == (radius < 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sensors": [{"nodes": [0], "type": "position"}]}, "has no R"),
        (
            {"sensors": [{"nodes": [0], "type": "range_bearing", "position": [0, 0], "R": 1}]},
            "is a range_bearing sensor",
        ),
        ({"graph": {"type": "ring", "nodes": 1000}}, "takes 500 such nodes"),
        (
            {"graph": {"type": "ring", "nodes": 200}, "filter": {"type": "cbdf", "rounds": 9000}},
            "filter.rounds: 9000",
        ),
    ],
)
def test_what_cannot_be_analysed_is_sent_to_simulate(changes, cause):
    scenario = builders.scenario(**changes)
    with pytest.raises(InputError, match=f"{cause}.*dkf simulate"):
        steady_state(scenario)
    assert quick_instability(scenario) is None


@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_state_that_dies_away_undisturbed_adds_nothing(angle):
    def scenario(A, Q, C, name):
        return builders.scenario(
            model={"type": "linear", "A": A, "Q": Q},
            prior={"covariance": 1},
            filter={"type": name},
            sensors=[{"nodes": [0], "type": "linear", "C": C, "R": 100}],
        )

    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    A, Q = (turn @ np.diag(values) @ turn.T for values in ([1, 0.01], [1, 0]))
    C = np.ones((1, 2)) @ turn.T
    alone = steady_state(scenario([[1]], 1, [[1]], "cm")).mse
    assert steady_state(scenario(A, Q, C, "cm")).mse == pytest.approx(alone, rel=1e-3)
    with pytest.raises(InputError, match="smdkf needs a Q"):
        scenario(A, Q, C, "smdkf")
