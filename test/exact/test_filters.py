"""The filters against independent references, and against each other."""

import numpy as np
import pytest
from builders import document, scenario
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter
from numpy.testing import assert_allclose
from trial import VARIANTS, Trial, textbook_filter, variant_id

from dkf_ros import InputError, load_scenario
from dkf_ros.models.gaussian import Evidence
from dkf_ros.models.linalg import gram, pad_rows, pseudo_invert
from dkf_ros.protocol.faults import Faults
from dkf_ros.protocol.lockstep import Lockstep

DIRECTED = {"type": "edges", "directed": True, "edges": [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2, 3]]}


def test_centralized_equals_filterpy():
    ring = load_scenario("ring20", "centralized")
    trial, peer = Trial(ring.pooled()), KalmanFilter(4, 20)
    peer.x, peer.P, peer.F, peer.Q = *map(np.copy, ring.prior), ring.model.A, ring.model.Q
    peer.H = np.vstack([sensor.model.C for sensor in ring.sensors])
    peer.R = np.diag(np.concatenate([sensor.model.R.diagonal() for sensor in ring.sensors]))
    for _ in range(200):
        ours = trial.run()[0].belief
        peer.predict()
        peer.update(np.vstack([reading.values for reading in trial.readings[trial.step]]))
        assert_allclose(ours.mean, peer.x, rtol=0, atol=1e-10)
        assert_allclose(ours.covariance, peer.P, rtol=0, atol=1e-10)


def test_ranges_are_linearized_as_filterpys_extended_filter_does_given_their_curvature():
    prior = {"covariance": [0.2, 0.2, 1, 1]}  # Narrow enough for no search to be needed
    uwb = load_scenario(load_scenario("uwb8").document | {"prior": prior}).pooled()
    anchors = np.array([sensor.model.mount.position[:2] for sensor in uwb.sensors])

    def ranges(x):
        return np.linalg.norm(x[:2, 0] - anchors, axis=1, keepdims=True)

    trial, peer = Trial(uwb), ExtendedKalmanFilter(4, 8)
    peer.x, peer.P, peer.F, peer.Q = *map(np.copy, uwb.prior), uwb.model.A, uwb.model.Q
    for _ in range(50):
        ours = trial.run()[0].belief
        peer.predict()
        sight = peer.x[:2, 0] - anchors
        across = sight[:, ::-1] * [1, -1] / ranges(peer.x)
        spread = np.einsum("ki,ij,kj->k", across, peer.P[:2, :2], across)[:, None]
        expected = np.sqrt(ranges(peer.x) ** 2 + spread)
        peer.R = np.diag(0.04 + 1.5 * (spread / expected)[:, 0] ** 2)
        measured = np.vstack([reading.values for reading in trial.readings[trial.step]])
        rows = np.pad(sight / expected, ((0, 0), (0, 2)))
        peer.update(measured, lambda _, rows=rows: rows, lambda _, expected=expected: expected)
        assert_allclose(ours.mean, peer.x, atol=1e-9)


def as_arrays(setup, readings):
    rows = setup.setting.padded_rows
    values = np.zeros((*rows.shape[:2], 1))
    for reading in readings:
        sensor = setup.sensors[reading.sensor]
        values[sensor.node] = pad_rows(sensor.model.whitener @ reading.values, rows.shape[1])
    return Evidence(rows, values)


SAME_AS_ARRAYS = [
    options
    for options in VARIANTS
    if options not in ({"type": "dkf"}, {"type": "flooding"})
    and options.get("covariance") != "stochastic"
]


@pytest.mark.parametrize("graph", [{"type": "star", "nodes": 4, "lazy": 0.2}, DIRECTED])
@pytest.mark.parametrize("options", SAME_AS_ARRAYS, ids=variant_id)
def test_nodes_one_by_one_equal_the_network_as_arrays(options, graph):
    if graph is DIRECTED and (options["type"] == "kalman_bucy" or "gain_design" in options):
        with pytest.raises(InputError, match=r"undirected.*modified_ci would fit"):
            scenario(filter=options, graph=graph)
        return
    setup = scenario(filter=options, graph=graph)
    trial, arrays = Trial(setup), Lockstep(setup.setting)
    for _ in range(60):
        estimates = trial.run()
        arrays.filter.predict()
        together = arrays.update(as_arrays(setup, trial.readings[trial.step]))
        for node, estimate in estimates.items():
            assert_allclose(estimate.belief.mean, together.mean[node], atol=1e-9)
            assert_allclose(estimate.belief.covariance, together.covariance[node], atol=1e-9)


@pytest.mark.parametrize("name", ["cm", "hcmci", "modified_cm", "modified_ci", "flooding"])
@pytest.mark.parametrize("nodes", [1, 4])
def test_with_everyone_in_earshot_it_is_the_kalman_filter(name, nodes):
    sensors = [each | {"nodes": [each["nodes"][0] % nodes]} for each in document()["sensors"]]
    graph = {"type": "complete", "nodes": nodes}
    trial = Trial(scenario(filter={"type": name, "rounds": 1}, graph=graph, sensors=sensors))
    estimates = trial.run(30)
    x, P = textbook_filter(trial.scenario, trial.readings, 30)
    assert len(estimates) == nodes
    for estimate in estimates.values():
        assert_allclose(estimate.belief.mean, x, atol=1e-10)
        assert_allclose(estimate.belief.covariance, P, atol=1e-10)


@pytest.mark.parametrize("options", VARIANTS, ids=variant_id)
def test_every_filter_tracks_on_a_node_with_no_neighbours(options):
    sensors = [{"nodes": ["solo"], "type": "position", "R": 0.25}]
    graph = {"type": "edges", "nodes": ["solo"], "edges": []}
    trial = Trial(scenario(filter=options, graph=graph, sensors=sensors))
    assert trial.run(100)[0].late_rounds == 0
    assert np.abs(trial.error(0)[:2]).max() < 1.5


def test_smdkf_is_the_limit_of_icf_and_sends_only_vectors():
    icf, smdkf = (Trial(scenario(filter={"type": name})) for name in ("icf", "smdkf"))
    assert not np.allclose(icf.run()[0].belief.mean, smdkf.run()[0].belief.mean)
    assert_allclose(icf.run(300)[0].belief.mean, smdkf.run(300)[0].belief.mean, atol=1e-8)
    before = smdkf.network.numbers_sent
    smdkf.run(10)
    assert smdkf.network.numbers_sent - before == 10 * 8 * 3 * 4  # steps, links, rounds, states


def test_the_direct_methods_first_step_is_cm():
    direct = Trial(scenario(filter={"type": "modified_cm", "covariance": "direct"})).run()
    plain = Trial(scenario(filter={"type": "cm"})).run()
    for node in range(4):
        assert_allclose(direct[node].belief.covariance, plain[node].belief.covariance, atol=1e-12)


@pytest.mark.parametrize("covariance", ["exact", "direct"])
def test_leaving_out_what_has_converged_changes_only_the_traffic(covariance):
    trials = [
        Trial(scenario(filter={"covariance": covariance, "send_converged": send}))
        for send in (True, False)
    ]
    full, short = (trial.run(310) for trial in trials)
    assert_allclose(short[3].belief.mean, full[3].belief.mean, atol=1e-8)
    before = trials[1].network.numbers_sent
    trials[1].run(100)
    per_round = (trials[1].network.numbers_sent - before) / (100 * 8 * 3)
    assert 8 <= per_round < 10  # Remark 6's 2n, and the occasional refresh


def test_the_exact_payload_grows_with_the_rounds_and_not_with_the_network():
    def numbers_per_link(nodes, rounds):
        sensors = [{"nodes": list(range(nodes)), "type": "position", "R": 1}]
        graph = {"type": "ring", "nodes": nodes}
        trial = Trial(scenario(graph=graph, sensors=sensors, filter={"rounds": rounds}))
        trial.run()
        return trial.network.numbers_sent / (2 * nodes * rounds)

    assert numbers_per_link(20, 3) == numbers_per_link(200, 3) < numbers_per_link(20, 5)


def test_the_pseudo_inverse_keeps_a_direction_with_a_tiny_weight():
    rows = np.array([[1.0, 0, 0], [0, 1e-12, 0]])
    C_fused = np.diag([1, 1e-12, 0])
    assert_allclose(C_fused @ pseudo_invert(gram(rows)) @ C_fused, np.diag([1, 1, 0]), atol=1e-14)


@pytest.mark.parametrize("graph", [{"type": "ring", "nodes": 7}, DIRECTED])
@pytest.mark.parametrize("loss", [0, 0.3])
def test_push_sum_learns_the_size_and_the_gain(graph, loss):
    setup = scenario(filter={"type": "dkf"}, graph=graph)
    trial = Trial(setup, Faults(loss))
    first, last = trial.run()[3], trial.run(200)
    granted = Trial(load_scenario(setup, learn=False)).run()[0].belief.covariance
    assert not np.allclose(first.belief.covariance, granted)
    for node, estimate in last.items():
        assert trial.agents[node].sharing.filter.learnt_size == len(setup.network)
        assert_allclose(estimate.belief.covariance, granted, atol=1e-7)


def test_a_learning_node_does_not_depend_on_other_nodes_sensors():
    def first_packet(other_R):
        sensors = document()["sensors"]
        sensors[1]["R"] = other_R
        trial, sent = Trial(scenario(filter={"type": "dkf"}, sensors=sensors)), {}
        trial.network.tap = sent.setdefault
        trial.run()
        return sent[0].values

    assert_allclose(first_packet(0.25), first_packet(100), atol=0)


def test_luenberger_has_the_poles_that_were_asked_for():
    poles = [0.2, 0.3, "0.4+0.1j", "0.4-0.1j"]
    graph = {"type": "complete", "nodes": 4}
    setting = scenario(filter={"type": "luenberger", "poles": poles}, graph=graph).setting
    run = Lockstep(setting)
    run.filter.belief = run.filter.belief._replace(mean=np.tile(np.eye(4), (4, 1, 1)))
    run.filter.predict()
    transition = run.update(Evidence(setting.padded_rows, np.zeros((4, 2, 4)))).mean[0]
    assert_allclose(
        np.sort_complex(np.linalg.eigvals(transition)), [0.2, 0.3, 0.4 - 0.1j, 0.4 + 0.1j]
    )


RANGES = [{"nodes": [0], "type": "range", "position": [0, 0], "R": 1}]
LINEAR = {"type": "linear", "A": np.eye(4), "Q": 1, "dimensions": 2}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            {"filter": {"type": "dkf"}, "sensors": RANGES},
            "cannot take a range.*modified_ci would fit",
        ),
        ({"filter": {"covariance": "stochastic"}, "sensors": RANGES}, "stochastic.*cannot take"),
        ({"filter": {"type": "kalman_bucy"}, "model": LINEAR}, "continuous time"),
        ({"filter": {"type": "kalman_bucy", "gain": 1e4}}, r"needs at least \d{3,} rounds"),
        ({"filter": {"type": "luenberger", "poles": [0.5]}}, "one distinct pole for each state"),
        ({"filter": {"type": "cbdf"}, "gate": 0.99}, "no covariance of its own to gate by"),
        ({"filter": {"type": "ci", "omega": 3}}, "omega: does not apply to ci"),
        (
            {"graph": {"type": "chain", "nodes": 4, "directed": True}},
            "from node 1 to node 0. flooding would fit",
        ),
    ],
)
def test_a_filter_that_does_not_fit_is_refused_with_the_reason(changes, reason):
    with pytest.raises(InputError, match=reason):
        scenario(**changes)


@pytest.mark.parametrize("options", [{}, {"covariance": "direct"}], ids=str)
def test_a_node_with_more_rows_than_states_sends_no_more_than_that(options):
    many = [{"nodes": [0], "type": "position", "R": 5}] * 5 + document()["sensors"][1:]
    one = [{"nodes": [0], "type": "position", "R": 1}, *document()["sensors"][1:]]
    trials = [Trial(scenario(filter=options, sensors=sensors)) for sensors in (many, one)]
    first, second = (trial.run(20)[3].belief.covariance for trial in trials)
    assert_allclose(first, second, atol=1e-12)
    assert trials[0].network.numbers_sent < 1.6 * trials[1].network.numbers_sent
