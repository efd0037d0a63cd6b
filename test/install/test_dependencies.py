"""All that is imported is declared, and the commands work on the oldest versions declared."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import packages_distributions
from importlib.util import find_spec
from xml.etree import ElementTree

import pytest
from builders import ROOT, dkf_json, scenario_file

# package.xml names these in a comment.
WITHOUT_A_ROSDEP_KEY = {"mcap", "threadpoolctl"}
# They come with a distribution alone, or with the rclpy wheel.
NOT_IN_THE_EXTRA = {
    *("ament_index_python", "builtin_interfaces", "launch", "launch_ros", "rcl_interfaces"),
    "tf2_msgs",  # setup.py builds it.
}
# The oldest compiled libraries that have wheels for Python 3.11. networkx 2.4 needs such a NumPy.
COMPILED_FOR_3_11 = {"matplotlib": "3.6.0", "numpy": "1.23.2", "pyyaml": "6.0", "scipy": "1.9.2"}
OLDEST_CYTHON = "0.29.28" if sys.version_info < (3, 11) else "0.29.32"  # Ubuntu 22.04, Debian 12


def lower_bounds():
    text = (ROOT / "pyproject.toml").read_text().split("\ndependencies = [")[1].split("\n]")[0]
    return {name.lower(): version for name, version in re.findall(r'"([\w-]+)>=([\d.]+)', text)}


def imported_libraries():
    found = set()
    for path in [*(ROOT / "dkf_ros").rglob("*.py"), *(ROOT / "launch").glob("*.py")]:
        if path.parent.name not in ("msg", "srv"):  # Those are generated.
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    found |= {getattr(node, "module", alias.name) for alias in node.names}
    return {name.partition(".")[0] for name in found} - {"dkf_ros", *sys.stdlib_module_names}


def test_every_import_is_declared_for_pip_and_for_rosdep():
    manifest = (ROOT / "package.xml").read_text()
    keys = {each.text for each in ElementTree.fromstring(manifest) if each.tag.endswith("depend")}
    extra, distributions = (ROOT / "setup.py").read_text(), packages_distributions()
    for module in imported_libraries():
        if module in keys:  # A ROS package
            assert module in NOT_IN_THE_EXTRA or f'"ros-{module.replace("_", "-")}' in extra
        else:
            assert {name.lower() for name in distributions[module]} & set(lower_bounds()), module
            in_comment = module in WITHOUT_A_ROSDEP_KEY and module in manifest
            assert in_comment or keys & {f"python3-{module}", f"python3-{module}-pip"}, module


def test_our_init_file_is_installed_after_the_one_that_rosidl_generates():
    rules = re.sub("#.*", "", (ROOT / "CMakeLists.txt").read_text())
    assert rules.index("ament_package()") < rules.index('install(FILES "dkf_ros/${source}"')


@pytest.fixture(scope="module")
def oldest(tmp_path_factory):
    """The environment of a command that finds the oldest versions first. pip needs its index."""
    if sys.version_info >= (3, 12):
        pytest.skip("the oldest versions declared do not run on Python 3.12 or later")
    versions = lower_bounds() | (COMPILED_FOR_3_11 if sys.version_info >= (3, 11) else {})
    versions["cython"] = OLDEST_CYTHON
    folder = tmp_path_factory.mktemp("oldest")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--target", folder]
    subprocess.run([*pip, *(f"{name}=={at}" for name, at in versions.items())], check=True)
    environment = os.environ | {"PYTHONPATH": str(folder), "ROS_DOMAIN_ID": "98"}
    return environment | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_oldest_cython_makes_valid_c_of_the_kernel(oldest, tmp_path):
    kernel = tmp_path / "dkf_ros" / "kernel"
    shutil.copytree(ROOT / "dkf_ros" / "kernel", kernel)
    (kernel.parent / "__init__.py").touch()
    sources = [types.with_suffix(".py") for types in kernel.glob("*.pxd")]
    subprocess.run([sys.executable, "-m", "cython", *sources], env=oldest, check=True)
    generated = [source.with_suffix(".c") for source in sources]
    assert all(f"Cython {OLDEST_CYTHON}" in path.read_text()[:100] for path in generated)
    headers = f"-I{sysconfig.get_path('include')}"
    subprocess.run(["cc", "-fsyntax-only", "-w", headers, *generated], check=True)


def test_the_commands_work_on_the_oldest_versions(oldest, tmp_path):
    def dkf(*words):
        return dkf_json(*words, env=oldest, cwd=tmp_path)

    file, rows = scenario_file(tmp_path), ["time,sensor,x,y,vx,vy"]
    for step in range(1, 40):
        rows += [f"{step / 10},0,{step / 10},,,", f"{step / 10},2,,0,,", f"{step / 10},1,,,1,0"]
    (tmp_path / "in.csv").write_text("\n".join(rows))
    assert "0.3777" in json.dumps(dkf("analyze", "ring20", "--plot", "analysis.png"))
    assert dkf("simulate", "random10", "--trials", 4, "--steps", 20, "--loss", 0.1)["mse"] > 0
    assert dkf("replay", file, "in.csv", "--filter", "flooding", "--output", "bag")["steps"] == 39
    dkf("report", "bag", "--output", "report.html")
    assert '<img alt="Tracks"' in (tmp_path / "report.html").read_text()
    if find_spec("rclpy"):
        assert dkf("run", file, "--duration", 0.5, "--record", "live")["steps"] == 5


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_the_oldest_tqdm_draws_a_bar_on_a_terminal_and_none_in_a_log(oldest):
    import termios

    command = [sys.executable, "-m", "dkf_ros", "simulate", "ring20", "--trials", "2"]
    logged = subprocess.run(command, env=oldest, capture_output=True, check=True)
    assert logged.stderr == b""
    ours, theirs = os.openpty()
    if hasattr(termios, "tcsetwinsize"):
        termios.tcsetwinsize(theirs, (24, 80))
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb") as terminal:  # noqa: PTH123
        subprocess.run(command, env=oldest, stdout=subprocess.DEVNULL, stderr=terminal, check=True)
        terminal.write(b"the end")
        terminal.flush()
        assert b"step/s" in screen.read(4096)
