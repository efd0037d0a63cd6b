"""`dkf run` and the executables, as whole processes."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from builders import dkf_command, real_data, scenario_file
from numpy.testing import assert_allclose
from pacing import Pacer, hold_back
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import ReliabilityPolicy
from rig import children_of, node_command, read_bag, started, states

from dkf_ros import load_scenario, replay
from dkf_ros.msg import Estimate
from dkf_ros.ros.parameters import PARAMETERS, PARAMETERS_OF


def paced(bench, folder, scenario, *words, between=False, beside=(), **options):
    """The result of `dkf run` on a clock that waits for its processes."""
    pacer = Pacer(bench, load_scenario(scenario), between=between)
    command = dkf_command("run", scenario, "--use-sim-time", "--json", *words)
    with started(command, folder / "log", **options) as run:
        pacer.processes += [run, *beside]
        pacer.wait_for_start()
        pacer.run_until_end(run)
        assert run.returncode == 0, (folder / "log").read_text()
        return json.load(run.stdout)


def test_a_recorded_ring20_run_replays_to_the_recorded_estimates(bench, tmp_path):
    bag = tmp_path / "it's a bag: [$x]"
    result = paced(bench, tmp_path, "ring20", "--duration", 3, "--record", bag)
    # No warning, and no progress bar in a file.
    assert all("for /clock" in line for line in (tmp_path / "log").read_text().splitlines())
    assert (result["late_rounds"], result["steps"]) == (0, 30)
    assert [node["estimates"] for node in result["nodes"]] == [30] * 20

    messages = read_bag(bag)
    truth = states(messages["/target/truth"])
    assert len(truth) == len(messages["/sensor_0/measurement"]) == 30  # The first step is there.
    assert "modified_ci" in messages["/scenario"][0].data
    offline = {}
    scores = replay(load_scenario("ring20"), bag, on_step=lambda s, _: offline.update({s.step: s}))
    assert list(offline) == list(truth)
    for node in range(20):
        recorded = states(messages[f"/sensor_{node}/estimate"])
        for step, replayed in offline.items():
            assert_allclose(recorded[step], replayed.estimates[node].belief.mean[:, 0], atol=1e-9)
    last, odometry = messages["/sensor_7/estimate"][-1], messages["/sensor_7/odometry"][-1]
    assert odometry.twist.twist.linear.y == last.state[3]
    for key in ("position_rmse", "centralized_position_rmse"):
        assert result[key] == pytest.approx(scores[key])


def test_twenty_processes_hear_only_their_neighbours_and_outlive_one_of_them(bench, tmp_path):
    words = "--duration", 4, "--processes", 20, "--use-sim-time", "--json"
    pacer = Pacer(bench, load_scenario("ring20"))
    with started(dkf_command("run", "ring20", *words), tmp_path / "log") as run:
        pacer.processes.append(run)
        pacer.wait_for_start()
        pacer.run(10)
        for node in range(20):
            heard = bench.probe.get_subscriber_names_and_types_by_node("filter", f"/sensor_{node}")
            expected = {f"/sensor_{(node + side) % 20}/shared_estimate" for side in (-1, 1)}
            expected |= {"/clock", "/target/start"} | (
                {f"/sensor_{node}/measurement"} if node % 4 != 3 else set()
            )
            assert {topic for topic, _ in heard} == expected
        (victim,) = (id_ for id_, name in children_of(run).items() if name == "sensor_8")
        os.kill(victim, signal.SIGKILL)
        pacer.run_until_end(run)
        result = json.load(run.stdout)
    counts = [node["estimates"] for node in result["nodes"]]
    assert 10 <= counts.pop(8) < 30
    assert counts == [40] * 19
    assert result["mse"] < 4 * result["centralized_mse"]
    assert "sensor_8 ended" in (tmp_path / "log").read_text()


def test_the_nodes_go_on_while_their_scoring_is_stopped_and_nothing_is_lost(bench, tmp_path):
    pacer = Pacer(bench, load_scenario("ring20"))
    estimates = bench.listen(Estimate, "sensor_3/estimate")
    command = dkf_command("run", "ring20", "--duration", 5, "--use-sim-time", "--json")
    with started(command, tmp_path / "log") as run:
        pacer.processes.append(run)
        pacer.wait_for_start()
        run.send_signal(signal.SIGSTOP)
        try:
            step = pacer.run(45)  # Their news is several times what a pipe holds.
            bench.wait(lambda: estimates[-1].step == step - 1, 20)
        finally:
            run.send_signal(signal.SIGCONT)
        pacer.run_until_end(run)
        result = json.load(run.stdout)
    assert [node["estimates"] for node in result["nodes"]] == [50] * 20
    assert result["mse"] < 3 * result["centralized_mse"]


@pytest.mark.long
def test_uwb8_played_to_live_nodes(bench, tmp_path):
    data = real_data("uwb8")
    words = "--input", data / "measurements.csv", "--truth", data / "truth.csv", "--speed", 4
    truths = bench.listen(Estimate, "target/truth", best_effort=True)
    command = dkf_command("run", "uwb8", *words, "--processes", 1, "--json")
    with started(command, tmp_path / "log") as run:
        bench.wait(lambda: truths, 180)
        ids = {name: id_ for id_, name in children_of(run).items()}
        hold_back(ids["player"], ids["sensor_group"])
        result = json.load(run.stdout)
    assert result["position_rmse"] <= 0.17
    assert result["centralized_position_rmse"] == pytest.approx(0.153, abs=0.003)
    assert result["steps"] == 1350


@pytest.mark.parametrize(
    ("when", "signals"),
    [
        ("running", [signal.SIGINT]),
        ("running", [signal.SIGINT, signal.SIGINT]),
        ("running", [signal.SIGTERM]),
        ("starting", [signal.SIGINT]),
    ],
    ids=["once", "twice", "term", "at start-up"],
)
def test_a_signal_ends_everything_cleanly(bench, tmp_path, when, signals):
    command = dkf_command("run", scenario_file(tmp_path), "--record", tmp_path / "bag")
    truths = bench.listen(Estimate, "target/truth")
    with started(command, tmp_path / "log") as run:
        bench.wait(lambda: len(truths) > 4 if when == "running" else len(children_of(run)) == 3)
        children = children_of(run)
        for number in signals:
            os.killpg(run.pid, number)
            time.sleep(0.05)
        assert run.wait(60) in (0, 130)
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert not [id_ for id_ in children if Path(f"/proc/{id_}").exists()]
    messages = read_bag(tmp_path / "bag")
    assert messages["/scenario"]
    assert when == "starting" or len(messages["/sensor_3/estimate"]) >= 3


def test_loss_and_delay_are_applied_to_live_links(bench, tmp_path):
    words = "--duration", 3, "--loss", 0.3, "--delay", 0.002, "--filter", "flooding"
    result = paced(bench, tmp_path, scenario_file(tmp_path), *words, "--processes", 2, between=True)
    assert result["late_rounds"] == pytest.approx(0.51, abs=0.12)
    assert result["mse"] < 1.5 * result["centralized_mse"]
    assert [node["estimates"] for node in result["nodes"]] == [30] * 4


def test_two_shares_of_one_scenario_make_one_network(bench, tmp_path):
    file = scenario_file(tmp_path)
    command = dkf_command("run", file, "--nodes", "1-2", "--no-simulator", "--use-sim-time")
    with started([*command, "--json"], tmp_path / "other") as other:
        result = paced(bench, tmp_path, file, "--nodes", "0,3", "--duration", 3, beside=[other])
        other.terminate()
        others = json.load(other.stdout)
    assert (
        others["position_rmse"] < 1.5 * result["centralized_position_rmse"]
    )  # It hears the truth.
    assert [node["id"] for node in result["nodes"]] == [0, 3]
    assert result["position_rmse"] < 1.5 * result["centralized_position_rmse"]  # Node 2 has y.


def test_a_node_starts_alone_from_parameters(bench, tmp_path):
    override = "qos_overrides./fleet/sensor_4/measurement.subscription.reliability:=reliable"
    command = node_command(
        "sensor_node", "-r", "__ns:=/fleet", "-p", override, node=4, rounds=2.0, loss=0
    )
    estimates = bench.listen(Estimate, "/fleet/sensor_4/estimate")
    with started(command, tmp_path / "log"):
        bench.wait(lambda: len(estimates) > 8)
        client = bench.probe.create_client(
            DescribeParameters, "/fleet/sensor_4/filter/describe_parameters"
        )
        bench.wait(client.service_is_ready)
        names = list(PARAMETERS_OF["sensor_node"])
        future = client.call_async(DescribeParameters.Request(names=names))
        bench.wait(future.done)
        (heard,) = bench.probe.get_subscriptions_info_by_topic("/fleet/sensor_4/measurement")
    descriptions = [each.description for each in future.result().descriptors]
    assert descriptions == [PARAMETERS[name].description for name in names]
    assert heard.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert estimates[-1].late_rounds == 0  # It no longer waits for its silent neighbours.
    assert estimates[-1].state[0] - estimates[-2].state[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [({"node": 20}, "has no node '20'"), ({"node": 1, "rounds": 2.5}, "rounds: expected a whole")],
)
def test_a_bad_parameter_gets_one_message(parameters, complaint):
    command = node_command("sensor_node", **parameters)
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert complaint in done.stderr


def test_it_runs_where_rclpy_has_no_events_executor(bench, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys; sys.modules['rclpy.experimental'] = None"
    )
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": path}
    result = paced(bench, tmp_path, scenario_file(tmp_path), "--duration", 2, env=environment)
    assert [node["estimates"] for node in result["nodes"]] == [20] * 4
    assert result["mse"] < 1.5 * result["centralized_mse"]


def test_the_simulator_follows_someone_elses_clock(bench, tmp_path):
    truths = bench.listen(Estimate, "target/truth")
    result = paced(bench, tmp_path, scenario_file(tmp_path), "--duration", 1)
    assert 7000 < truths[0].step < 7600
    assert [node["estimates"] for node in result["nodes"]] == [10] * 4


def test_a_node_ends_with_status_zero_however_many_signals_follow(bench, tmp_path):
    estimates = bench.listen(Estimate, "sensor_4/estimate")
    with started(node_command("sensor_node", node=4), tmp_path / "log") as node:
        bench.wait(lambda: estimates)
        while node.poll() is None:
            node.send_signal(signal.SIGINT)
            time.sleep(0.005)
    assert node.returncode == 0


FORKS = """
import os, subprocess
from dkf_ros.ros.processes.runtime import stop_on_signals

stop = stop_on_signals()
print(flush=True)
for _ in range(200):
    subprocess.run(["true"], start_new_session=True, preexec_fn=int)
os._exit(0 if stop.wait(10) else 1)
"""


def test_ctrl_c_in_the_middle_of_a_fork_is_heard_and_prints_nothing(tmp_path):
    with started([sys.executable, "-c", FORKS], tmp_path / "log") as parent:
        parent.stdout.readline()
        while parent.poll() is None:
            os.killpg(parent.pid, signal.SIGINT)
            time.sleep(0.002)
    assert (parent.returncode, (tmp_path / "log").read_text()) == (0, "")
