"""The reference pages list exactly what the code has, and the manual's links and examples work."""

import ast
import inspect
import re
from contextlib import suppress
from dataclasses import fields

import pytest
import yaml
from builders import ROOT, scenario
from trial import Trial

import dkf_ros
from dkf_ros.cli.main import build_parser
from dkf_ros.models.sensors import registry
from dkf_ros.protocol.catalogue import FILTERS
from dkf_ros.protocol.status import StatusWatch
from dkf_ros.ros.parameters import LAUNCH_ARGUMENTS, PARAMETERS, PARAMETERS_OF
from dkf_ros.scenario import (
    frames,
    graph,
    limits,
    load,
    messages,
    motion,
    odometry,
    options,
    prior,
    robots,
    sensors,
    targets,
    team,
)
from dkf_ros.simulation.experiment import MonteCarloResult

SOURCE = "".join(path.read_text() for path in sorted((ROOT / "dkf_ros").rglob("*.py")))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def section(page, heading):
    text = (ROOT / "docs" / page).read_text()
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def listed(page, heading):
    """The words in code style in the first column of the section's tables."""
    cells = re.findall(r"^\| ([^|]*)\|", section(page, heading), re.MULTILINE)
    return {word for cell in cells for word in re.findall(r"`([^` (]+)[^`]*`", cell)}


@pytest.mark.parametrize(
    ("heading", "keys", "types"),
    [
        ("Top level", load.TOP_KEYS, []),
        ("`model`", motion.MODEL_KEYS, motion.MODEL_KEYS_BY_TYPE),
        ("`prior`", prior.PRIOR_KEYS, []),
        ("`graph`", graph.GRAPH_KEYS, graph.GRAPH_KEYS_BY_TYPE),
        ("`filter`", options.FILTER_KEYS, FILTERS),
        ("`sensors`", sensors.SENSOR_KEYS, odometry.NOISE_KEYS),
        ("`detection`", targets.DETECTION_KEYS, []),
        (
            "`targets`",
            targets.TARGETS_KEYS,
            [*targets.TARGETS_KEYS_BY_TYPE, *targets.SIMULATED_KEYS],
        ),
        ("`robots`", team.START_KEYS, []),
        ("`simulation`", robots.SIMULATION_KEYS + robots.ROBOT_KEYS, []),
        ("`transforms`", frames.TRANSFORM_KEYS, []),
        ("`tf`", frames.TF_KEYS, []),
        ("`datum`", frames.DATUM_KEYS, []),
    ],
)
def test_every_scenario_key_and_type(heading, keys, types):
    assert listed("scenario.md", heading) == set(keys)
    assert all(f"`{name}`" in section("scenario.md", heading) for name in types)


def test_every_sensor_type():
    assert listed("sensors.md", "Types") == set(sensors.SENSOR_KEYS_BY_TYPE)


def test_every_limit():
    stated = re.findall(r"\| ([\d,e+]+) \|", section("scenario.md", "Limits"))
    actual = [value for name, value in vars(limits).items() if name.isupper()]
    assert [float(number.replace(",", "")) for number in stated] == actual


def bounded_keys():
    """Each key that has bounds, and those of its bounds that are plain numbers."""
    for path in (ROOT / "dkf_ros" / "scenario").glob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            match call:
                case ast.Call(
                    ast.Attribute(attr="number" | "integer"), [ast.Constant(key), _, *bounds]
                ) if bounds:
                    numbers = set()
                    for bound in bounds:
                        with suppress(ValueError):
                            numbers.add(ast.literal_eval(bound))
                    yield key, numbers


def test_every_bound_on_a_key():
    rows = [row.split("|") for row in section("scenario.md", "Allowed values").splitlines()]
    found = list(bounded_keys())
    assert ("period", {1e-6, 1e6}) in found
    for key, bounds in found:
        ranges = [row[2] for row in rows if len(row) > 2 and f"`{key}`" in row[1]]
        stated = [set(map(float, re.findall(r"-?\d+(?:\.\d+|e-?\d+)?", each))) for each in ranges]
        assert any(bounds <= each for each in stated), key


@pytest.mark.parametrize("page", ["scenario.md", "robot_localization.md", "moving.md", "team.md"])
def test_whole_scenarios_on_a_page_load(page):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    whole = [each for each in map(yaml.safe_load, blocks) if "period" in each]
    assert whole
    assert all(dkf_ros.load_scenario(each).sensors for each in whole)


def test_every_standard_message():
    text = section("sensors.md", "Standard messages")
    names = {name for names in messages.STANDARD_MESSAGES.values() for name in names}
    assert set(re.findall(r"`(\w+_msgs/\w+)`", text)) == {
        name.replace("/msg", "") for name in names
    }


def test_every_executable_parameter_and_launch_argument():
    assert listed("ros.md", "Executables") == set(PARAMETERS_OF) - {"monitor"}
    assert listed("ros.md", "Parameters") == set(PARAMETERS)
    assert listed("ros.md", "Launch arguments") == set(LAUNCH_ARGUMENTS)


def test_every_topic_and_service():
    owned = re.findall(r'\bTopic\(\s*f?"(?:\{\w+\}/?|\{[^"]*\}/)?([a-z/][\w/]+)"', SOURCE)
    inputs = {messages.MEASUREMENT_TOPIC, "detections", "/tf", "/tf_static"}
    topics = {name.removeprefix("NODE/") for name in listed("ros.md", "Topics")}
    assert topics == {*owned, *inputs}
    services = re.findall(r'create_service\(\S+, "(\w+)"', SOURCE)
    assert listed("ros.md", "Services") == {f"NODE/{name}" for name in services}


def test_every_diagnostic_value():
    trial = Trial(scenario())
    trial.run(10)
    status = StatusWatch(trial.agents[0]).status(trial.network.now)
    values = {key for part in status.parts for key in part.values}
    values |= {"round_subscribers", "estimate_subscribers"}  # Only a live node has these.
    assert listed("ros.md", "Diagnostics") == values


def test_every_cause_of_refusal():
    stated = listed("warnings.md", "Causes of refusal")
    assert set(re.findall(r'RefusedError\(\s*"(\w+)"', SOURCE)) <= stated
    assert all(f'"{cause}"' in SOURCE for cause in stated)


def test_every_command_and_option():
    commands = next(action for action in build_parser()._actions if action.choices).choices
    page = (ROOT / "docs" / "commands.md").read_text()
    assert set(re.findall(r"`dkf (\w+)", page)) == set(commands)
    flags = {flag for parser in commands.values() for flag in parser._option_string_actions}
    common = {"-h", "--help", "--json", "--filter", "--rounds"}
    assert listed("commands.md", "Options") == flags - common


def test_every_public_name_and_its_arguments():
    assert listed("library.md", "Public names") == set(dkf_ros.__all__)
    for name in set(dkf_ros.__all__) - {"InputError", "SensorType"}:
        (row,) = re.findall(rf"`{name}\((.*?)\)`", section("library.md", "Public names"))
        assert re.findall(r"\w+", row) == list(inspect.signature(getattr(dkf_ros, name)).parameters)
    members = {name for cls in (dkf_ros.Tracker, dkf_ros.Node) for name in dir(cls)}
    stated = re.findall(r"\| `([a-z_]+)[(`]", section("library.md", "Nodes over your own radio"))
    assert set(stated) == {name for name in members if not name.startswith("_")}


def test_every_result_key_of_a_simulation():
    scalars = {field.name for field in fields(MonteCarloResult)} - listed(
        "commands.md", "Result keys"
    )
    assert all(name.startswith(("node_", "step_")) for name in scalars)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_python_examples_run(page, monkeypatch):
    monkeypatch.setattr(registry, "_types", dict(registry._types))
    text = page.read_text()
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, {})


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(docs/(\w+\.md)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[1:]}


def test_pages_that_the_package_names_exist():
    folders = ("config", "examples", "launch", "msg")
    files = [path for folder in folders for path in (ROOT / folder).glob("*.*")]
    named = re.findall(r"docs/(\w+\.md)", SOURCE + "".join(path.read_text() for path in files))
    assert named
    assert set(named) <= {page.name for page in PAGES}


@pytest.mark.parametrize("file", sorted((ROOT / "config").glob("*.yaml")), ids=lambda f: f.stem)
def test_every_scenario_that_ships_loads_by_name(file):
    assert dkf_ros.load_scenario(file.stem).sensors
