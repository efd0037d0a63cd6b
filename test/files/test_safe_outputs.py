"""No command writes over what it reads, and an output appears whole or not at all."""

import os
import resource
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from builders import ROOT

from dkf_ros import InputError, load_scenario, replay
from dkf_ros.cli.main import main
from dkf_ros.recordings.files import filling, replacing_all

SCENARIO = """
period: 0.1
model: {type: constant_velocity, dimensions: 2, acceleration_noise: 1.0}
graph: {type: complete, nodes: [door, hall]}
filter: {type: flooding}
sensors: [{nodes: [door, hall], type: position, R: 0.01}]
"""
ROWS = "time,x,y\n" + "".join(f"{k / 10},{k / 50 + k % 3 / 20},{1 - k / 70}\n" for k in range(60))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rec").mkdir()
    for name in ("rec/door.csv", "outside.csv", "truth.csv", "run_door.txt", "truth.png"):
        Path(name).write_text(ROWS)
    for name in ("s.yaml", "s.txt", "s.svg", "s.html"):
        Path(name).write_text(SCENARIO)
    for name in ("links.csv", "links.pdf"):
        Path(name).write_text("start,end,a,b\n0,9,door,hall\n")
    Path("rec/hall.csv").symlink_to("../outside.csv")
    Path("rec/dangling.png").symlink_to("../nothing.png")
    Path("soft.csv").symlink_to("truth.csv")
    Path("same").symlink_to("rec")
    os.link("rec/door.csv", "hard.csv")
    shutil.copytree(ROOT / "test/released/replay_named", "bag")
    shutil.copy(ROOT / "test/released/named.yaml", ".")
    return tmp_path


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "words",
    [
        "replay s.yaml rec --output rec/door.csv",
        "replay s.yaml rec --output rec/new.csv",
        "replay s.yaml rec --output same/deep/bag",
        "replay s.yaml same --plot rec/dangling.png",
        "replay s.yaml rec --output hard.csv",
        "replay s.yaml rec --output outside.csv",
        "replay s.yaml rec --truth truth.csv --output soft.csv",
        "replay s.yaml rec --truth run_door.txt --output run.txt",
        "replay s.yaml rec --truth truth.png --plot truth.png",
        "replay s.yaml rec --links links.csv --output rec/../links.csv",
        "replay s.yaml rec --output twice.png --plot twice.png",
        "replay s.txt rec --output s.txt",
        "replay named.yaml bag/metadata.yaml --output bag/new.csv",
        "simulate s.yaml --links links.pdf --plot links.pdf",
        "analyze s.svg --plot s.svg",
        "report bag --output bag/page.html",
        "report bag --scenario s.html --output s.html",
        "report bag --truth truth.png --plot truth.png",
        "tune named.yaml bag --output bag/metadata.yaml",
        "tune named.yaml bag/replay_named.mcap --output bag/metadata.yaml",
        "tune s.yaml rec --output s.yaml",
        "init rec --output rec/new.yaml",
        "run s.yaml --input rec --record rec/bag",
    ],
)
def test_an_output_on_an_input_is_refused_and_nothing_changes(folder, capsys, words):
    before = contents(folder)
    assert main(words.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "is also an input" in message or "two outputs" in message
    assert contents(folder) == before


def test_the_python_function_protects_the_scenario_too(folder):
    with pytest.raises(InputError, match=r"s\.txt: is also an input"):
        replay(load_scenario("s.txt"), "rec", output="s.txt")


def test_of_a_folder_of_definitions_only_those_are_protected(folder):
    Path("driver/msg").mkdir(parents=True)
    Path("driver/msg/Range.msg").write_text("float64 range")
    os.link("driver/msg/Range.msg", "range.csv")
    scenario = load_scenario("s.yaml")
    assert replay(scenario, "rec", output="truth.csv", definitions=".")["steps"] == 60
    with pytest.raises(InputError, match="is also an input"):
        replay(scenario, "rec", output="range.csv", definitions=".")


@contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # An import under the limit would leave its cached bytecode cut short.
    was_off, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        sys.dont_write_bytecode = was_off


@pytest.mark.parametrize(
    "words",
    [
        "replay s.yaml rec --output truth.csv",
        "replay s.yaml rec --output run.txt",
        "replay s.yaml rec --output new_bag",
        "simulate s.yaml --trials 2 --steps 5 --plot truth.png",
        "report bag --output s.html",
        "init rec --output new.yaml",
    ],
)
def test_a_write_that_fails_midway_leaves_what_was_there(folder, capsys, words):
    import matplotlib.font_manager  # noqa: F401  It may write its own cache.

    before = contents(folder)
    with files_limited_to(200):
        status = main(words.split())
    assert status == 2
    assert f"dkf: {words.split()[-1]}: cannot be written: File too large" in capsys.readouterr().err
    assert contents(folder) == before


def test_of_several_files_none_appears_unless_all_do(tmp_path):
    def write():
        with files_limited_to(200), replacing_all([tmp_path / "a", tmp_path / "b"]) as files:
            files[0].write("fits")
            files[1].write("does not" * 50)

    with pytest.raises(InputError, match="b: cannot be written"):
        write()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("exists", [False, True])
def test_a_folder_is_filled_only_at_the_end(tmp_path, exists):
    if exists:
        (tmp_path / "bag").mkdir()
    with filling(tmp_path / "bag") as draft:
        (draft / "data").write_text("whole")
        assert not (tmp_path / "bag/data").exists()
    assert contents(tmp_path) == {tmp_path / "bag": False, tmp_path / "bag/data": b"whole"}
