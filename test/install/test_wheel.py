"""A wheel, installed in a new environment, works from a folder outside the checkout.

pip needs its package index for these tests.
"""

import importlib.util
import json
import os
import platform
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ["cmake", "config", "dkf_ros", "launch", "msg", "srv"]
BUILD_FILES = [
    ".gitignore",
    "CMakeLists.txt",
    "LICENSE",
    "*.md",
    "*.in",
    "package.xml",
    "*.toml",
    "setup.py",
]
EXECUTABLES = {"dkf", "markers", "player", "recorder", "sensor_group", "sensor_node", "simulator"}

# Through these, a child would find this environment's packages and libraries.
INHERITED = {"AMENT_PREFIX_PATH", "LD_LIBRARY_PATH", "PYTHONPATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE"}

ROUND_TRIP = """
import time
import rclpy
from dkf_ros.msg import Estimate
from dkf_ros.srv import SetState

rclpy.init()
node = rclpy.create_node("round_trip")
heard = []
node.create_service(SetState, "set_state", lambda request, response: response)
node.create_subscription(Estimate, "estimate", heard.append, 1)
publisher = node.create_publisher(Estimate, "estimate", 1)
deadline = time.monotonic() + 20
while not heard and time.monotonic() < deadline:
    publisher.publish(Estimate(state=[1.5, -2.0]))
    rclpy.spin_once(node, timeout_sec=0.1)
rclpy.shutdown()
print(list(heard[0].state))
"""

needs_ros_wheels = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64")
    or importlib.util.find_spec("rclpy") is None,
    reason="needs Linux x86-64 and the [ros] extra",
)


def run(*command: str | Path, cwd: Path, timeout: float = 300, **variables: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name not in INHERITED}
    environment |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "99"}
    environment["PIP_COMPILE"] = "no"  # Reaches the build environments too, unlike --no-compile.
    result = subprocess.run(
        command,
        cwd=cwd,
        env=environment | variables,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def build_wheel(folder: Path, **variables: str) -> Path:
    """From the git URL of a copy, which keeps setuptools' files out of the checkout."""
    source = folder / "source"
    for name in SOURCES:
        shutil.copytree(ROOT / name, source / name)
    for pattern in BUILD_FILES:
        for path in ROOT.glob(pattern):
            shutil.copy(path, source)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in ("init --quiet", "add --all", "commit --quiet --no-gpg-sign --message copy"):
        run(*git, *words.split(), cwd=source)
    pip = [sys.executable, "-m", "pip"]
    run(*pip, "wheel", "--no-deps", f"git+{source.as_uri()}", cwd=folder, timeout=900, **variables)
    shutil.rmtree(source)
    (wheel,) = folder.glob("*.whl")
    return wheel


def names_in(wheel: Path) -> set[str]:
    with zipfile.ZipFile(wheel) as archive:
        return set(archive.namelist())


def files_needing_no_ros() -> set[str]:
    sources = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "dkf_ros").rglob("*")
        if path.is_file() and path.suffix not in {".pyc", ".so"}
    }
    interfaces = [*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")]
    return (
        {name for name in sources if not name.startswith(("dkf_ros/msg/", "dkf_ros/srv/"))}
        | {f"dkf_ros/config/{path.name}" for path in ROOT.glob("config/*")}
        | {f"dkf_ros/definitions/{path.name}" for path in interfaces}
    )


def without_optimizing(variable: str, default: str, folder: Path) -> str:
    """Optimizing is half of a build, and changes nothing about where its files go."""
    script = folder / variable
    script.write_text(f'#!/bin/sh\nexec {os.environ.get(variable, default)} "$@" -O0\n')
    script.chmod(0o755)
    return str(script)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    compilers = {
        variable: without_optimizing(variable, default, folder)
        for variable, default in (("CC", "cc"), ("CXX", "c++"))
    }
    return build_wheel(folder, DKF_ROS_MESSAGES="on", **compilers)


@pytest.fixture(scope="module")
def prefix(wheel, tmp_path_factory):
    venv = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", venv, cwd=venv)
    run(venv / "bin/pip", "install", f"{wheel}[ros]", cwd=venv)
    return venv


def test_with_no_compiler_the_wheel_is_pure_python_and_whole(tmp_path):
    pure = build_wheel(tmp_path, CC="no-compiler", CXX="no-compiler", DKF_ROS_MESSAGES="auto")
    assert pure.name.endswith("-py3-none-any.whl")
    packaged = {name for name in names_in(pure) if ".dist-info/" not in name}
    assert packaged == files_needing_no_ros()


@needs_ros_wheels
def test_wheel_with_messages_is_whole(wheel):
    assert names_in(wheel) >= files_needing_no_ros()


@needs_ros_wheels
def test_the_installed_kernel_is_compiled(prefix, tmp_path):
    modules = [f"dkf_ros.kernel.{types.stem}" for types in ROOT.glob("dkf_ros/kernel/*.pxd")]
    program = f"import {', '.join(modules)}; print({', '.join(f'{m}.__file__' for m in modules)})"
    files = run(prefix / "bin/python", "-c", program, cwd=tmp_path).split()
    assert {Path(file).suffix for file in files} == {".so"}
    assert all(Path(file).is_relative_to(prefix) for file in files)


@needs_ros_wheels
def test_ros_tools_find_executables_and_launch_files(prefix):
    executables = {path.name for path in prefix.glob("lib/dkf_ros/*") if os.access(path, os.X_OK)}
    assert executables == EXECUTABLES
    assert (prefix / "share/ament_index/resource_index/packages/dkf_ros").exists()
    for path in [*ROOT.glob("launch/*.py"), *ROOT.glob("config/*")]:
        assert (prefix / "share/dkf_ros" / path.relative_to(ROOT)).exists()


@needs_ros_wheels
def test_installed_messages_travel_over_dds(prefix, tmp_path):
    output = run(prefix / "bin/python", "-c", ROUND_TRIP, cwd=tmp_path, timeout=60)
    assert json.loads(output) == [1.5, -2.0]


@needs_ros_wheels
def test_installed_command_runs_ring20(prefix, tmp_path):
    arguments = ["run", "ring20", "--duration", "3", "--json"]
    result = json.loads(run(prefix / "bin/dkf", *arguments, cwd=tmp_path, timeout=120))
    assert len(result["nodes"]) == 20
    assert all(node["estimates"] > 0 for node in result["nodes"])
