"""Parameter files, names and QoS overrides work as on any ROS node."""

from contextlib import contextmanager
from threading import Event

import pytest
import yaml
from builders import scenario_file
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rig import Bench, node_command, started

from dkf_ros.errors import InputError
from dkf_ros.msg import Estimate
from dkf_ros.ros.nodes.creation import create_nodes


def parameter_file(folder, sections):
    path = folder / "parameters.yaml"
    path.write_text(yaml.safe_dump({key: {"ros__parameters": v} for key, v in sections.items()}))
    return path


@contextmanager
def running(executable, words):
    arguments = ["--ros-args", *words.split()]
    with Bench(arguments) as bench:
        yield bench, [bench.add(node) for node in create_nodes(executable, arguments, Event())]


@pytest.mark.parametrize(
    ("key", "words", "name"),
    [
        ("/sensor_2/filter", "", "/sensor_2/filter"),
        ("/sensor_2/filter", "-p node:=2", "/sensor_2/filter"),
        ("sensor_2/filter", "-r __ns:=/sensor_2", "/sensor_2/filter"),
        ("/**/filter", "-p node:=2", "/sensor_2/filter"),
        ("/*/filter", "-p node:=sensor_2", "/sensor_2/filter"),
        ("/**/sensor_2/*", "-r __ns:=/fleet", "/fleet/sensor_2/filter"),
        ("/fleet/sensor_2/filter", "-r filter:__ns:=/fleet", "/fleet/sensor_2/filter"),
        ("/sensor_node", "-p node:=2", "/sensor_2/filter"),
        ("/mine", "-r __node:=mine -p node:=2", "/sensor_2/mine"),
        ("/sensor_2/mine", "-r __node:=mine", "/sensor_2/mine"),
        ("/**/mine", "-r __name:=mine -r __ns:=/a/sensor_2", "/a/sensor_2/mine"),
        ("/**/sensor_node", "-r __node:=sensor_node -p node:=2", "/sensor_2/sensor_node"),
    ],
)
def test_a_parameter_file_is_used_under_any_name_of_the_node(tmp_path, capfd, key, words, name):
    given = {"scenario": str(scenario_file(tmp_path)), "rounds": 7, "use_sim_time": True}
    file = parameter_file(tmp_path, {key: given})
    with running("sensor_node", f"{words} --params-file {file}") as (_, (node,)):
        heard = node.get_subscriber_names_and_types_by_node(node.get_name(), node.get_namespace())
        assert "/clock" in dict(heard)
        assert node.get_fully_qualified_name() == name
        assert (len(node.scenario.network), node.scenario.filter.rounds) == (4, 7)
        assert node.get_clock().ros_time_is_active
        assert node.get_parameter("scenario").value == given["scenario"]
    assert "WARN" not in capfd.readouterr().err


def test_a_file_for_the_whole_team_gives_each_node_of_a_group_its_own(tmp_path):
    file = scenario_file(tmp_path)
    sections = {f"/sensor_{i}/mine": {"scenario": str(file), "loss": i / 10} for i in range(4)}
    words = f"-r __node:=mine -p nodes:=1-3 --params-file {parameter_file(tmp_path, sections)}"
    with running("sensor_group", words) as (_, nodes):
        assert {node.get_name() for node in nodes} == {"mine"}
        assert [node.values["loss"] for node in nodes] == [0.1, 0.2, 0.3]
        assert len(nodes[0].scenario.network) == 4


def test_nodes_of_one_process_cannot_differ_in_their_scenario(tmp_path):
    file = parameter_file(tmp_path, {f"/sensor_{i}/filter": {"rounds": 2 + i} for i in range(2)})
    with (
        pytest.raises(InputError, match="rounds: is 3 for /sensor_1 and 2 for the others"),
        running("sensor_group", f"--params-file {file}"),
    ):
        pass


@pytest.mark.parametrize("executable", ["simulator", "markers", "recorder"])
def test_every_executable_can_be_renamed(tmp_path, executable):
    given = {"scenario": str(scenario_file(tmp_path)), "record": str(tmp_path / "bag")}
    file = parameter_file(tmp_path, {"/fleet/mine": given})
    with running(executable, f"-r __node:=mine -r __ns:=/fleet --params-file {file}") as (_, nodes):
        assert nodes[0].get_fully_qualified_name() == "/fleet/mine"
        assert len(nodes[0].scenario.network) == 4


def test_what_has_no_effect_is_warned_of(tmp_path, capfd):
    file = parameter_file(tmp_path, {"/fleet/sensor_2/filter": {"rounds": 7}})
    with running("sensor_node", f"-p node:=2 -p senario:=uwb8 -p gain:=1 --params-file {file}"):
        first, second = capfd.readouterr().err.splitlines()
    assert "for /fleet/sensor_2/filter, and this node is /sensor_2/filter" in first
    assert "no parameter senario. Did you mean scenario?" in second


def test_a_node_logs_which_scenario_it_loaded(bench, tmp_path):
    scenario = scenario_file(tmp_path)
    file = parameter_file(tmp_path, {"/sensor_2/filter": {"scenario": str(scenario)}})
    estimates = bench.listen(Estimate, "sensor_2/estimate")
    with started(node_command("sensor_node", "--params-file", file), tmp_path / "log"):
        bench.wait(lambda: estimates)
    log = (tmp_path / "log").read_text()
    assert f"[sensor_2.filter]: loaded the scenario {scenario}: modified_ci with 3 rounds" in log


def test_a_qos_override_changes_that_publisher_alone(tmp_path):
    override = "-p qos_overrides./sensor_1/shared_estimate.publisher"
    words = f"-p scenario:={scenario_file(tmp_path)} -p use_sim_time:=true "
    words += f"{override}.reliability:=reliable {override}.durability:=transient_local"
    with running("sensor_group", words) as (bench, nodes):
        changed = [
            entity.topic_name
            for node in nodes
            for entity in (*node.publishers, *node.subscriptions)
            if entity.topic_name.endswith("shared_estimate")
            and (entity.qos_profile.reliability, entity.qos_profile.durability)
            != (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)
        ]
        assert changed == ["/sensor_1/shared_estimate"]
        estimates = bench.follow(nodes)
        bench.tick(0.95)
        assert [each.late_rounds for each in bench.step(10, estimates)] == [0] * 4


@pytest.mark.parametrize("setting", ["reliability:=sometimes", "depth:=deep", "depth:=-1"])
def test_a_bad_qos_override_gets_one_message(setting):
    with (
        pytest.raises(InputError, match=r"/sensor_1/estimate: .* qos_overrides"),
        running(
            "sensor_node", f"-p node:=1 -p qos_overrides./sensor_1/estimate.publisher.{setting}"
        ),
    ):
        pass
