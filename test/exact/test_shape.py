"""The direction of imports, and what works with no ROS."""

import ast
import re
import subprocess
import sys
from functools import cache

import networkx as nx
import pytest
from builders import ROOT

from dkf_ros.models.sensors.registry import BUILT_IN

# A part imports only parts before it, and none of those beside its name.
PARTS = {
    "errors": set(),
    "kernel": {"dkf_ros.errors"},
    "models": set(),
    "estimators": set(),
    "network": set(),
    "filters": set(),
    "wire": {"dkf_ros.filters"},
    "flooding": {"dkf_ros.filters"},
    "protocol": {"time", "threading", "datetime"},
    "scenario": set(),
    "analysis": {"random"},
    "inputs": {"dkf_ros.filters", "rosbags"},
    "runtime": {"time", "threading", "socket"},
    "recordings": {"dkf_ros.filters"},
    "simulation": set(),
    "tuning": {"dkf_ros.network"},
    "report": set(),
    "papers": set(),
    "watch": set(),
    "ros": {"dkf_ros.filters"},
    "cli": {"scipy"},
}
ROS = {"rclpy", "launch", "launch_ros", "dkf_ros.msg", "dkf_ros.srv", "builtin_interfaces"}
PACKAGE = ROOT / "dkf_ros"
TYPE_CLASSES = {type(each).__name__ for each in BUILT_IN.values()}


@cache
def nodes_of(path):
    kinds = ast.Import | ast.ImportFrom | ast.Compare | ast.Call
    return [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kinds)]


def imported_names(path):
    names = []
    for node in nodes_of(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            names += [f"{getattr(node, 'module', each.name)}.{each.name}" for each in node.names]
    return names


def imports(path):
    for words in (name.split(".") for name in imported_names(path)):
        yield ".".join(words[:2]) if words[0] == "dkf_ros" else words[0]


def test_every_part_is_in_the_order():
    found = {path.stem for path in PACKAGE.iterdir() if (path / "__init__.py").exists()}
    assert found - {"msg", "srv"} <= set(PARTS)


@pytest.mark.parametrize("part", list(PARTS)[1:])
def test_a_part_imports_only_what_comes_before_it(part):
    later = {f"dkf_ros.{name}" for name in list(PARTS)[list(PARTS).index(part) + 1 :]}
    for path in (PACKAGE / part).rglob("*.py"):
        used = set(imports(path))
        ros = {name for name in used if name in ROS or name.endswith(("_msgs", "_srvs"))}
        assert not used & (later | PARTS[part]), path
        assert part == "ros" or not ros, path


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = nx.DiGraph(
        (module, used)
        for module, path in modules.items()
        for name in imported_names(path)
        for used in (name, name.rpartition(".")[0])
        if used in modules
    )
    assert graph.has_edge("dkf_ros.cli.main", "dkf_ros.errors")
    assert not [part for part in nx.strongly_connected_components(graph) if len(part) > 1]


def asks_for_a_type(node):
    """Whether it compares something's kind or type with a built-in sensor type."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
        return bool(TYPE_CLASSES & {getattr(each, "id", "") for each in ast.walk(node.args[1])})
    if not isinstance(node, ast.Compare):
        return False
    parts = list(ast.walk(node))
    is_of_a_type = re.search(r"\b(kind|type|function\.name)\b", ast.unparse(node))
    names_one = any(getattr(each, "value", None) in list(BUILT_IN) for each in parts)
    return bool(is_of_a_type and names_one) or any(
        getattr(each, "id", "") in TYPE_CLASSES for each in parts
    )


def test_nothing_outside_the_sensor_types_asks_which_one_a_sensor_is():
    asked = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if path.parent != PACKAGE / "models" / "sensors"
        for node in nodes_of(path)
        if asks_for_a_type(node)
    ]
    assert asked == []


@pytest.mark.parametrize(
    "code", ['seen.kind in ("range", "x")', "isinstance(f, Bearing)", "name != Linear.name"]
)
def test_such_a_question_would_be_noticed(code):
    assert asks_for_a_type(ast.parse(code, mode="eval").body)


WITHOUT_ROS = """
import sys
sys.modules["rclpy"] = sys.modules["dkf_ros.msg"] = None  # Importing either now fails.
from dkf_ros.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        ("analyze ring20", 0, "0.3777"),
        ("simulate ring20 --trials 2 --steps 5", 0, "centralized"),
        ("run ring20", 2, "rclpy is missing"),
    ],
)
def test_only_live_nodes_need_ros(words, status, text):
    command = [sys.executable, "-c", WITHOUT_ROS, *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == status
    assert text in done.stdout + done.stderr
