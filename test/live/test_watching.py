"""`dkf status` in a terminal and `dkf view` in Chromium, on a network that runs in real time."""

import json
import os
import shutil
import sys
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from threading import Event, Thread
from urllib.parse import urlsplit

import numpy as np
import pytest
from builders import dkf, dkf_command, scenario_file
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rig import node_command, started

from dkf_ros.cli.main import main
from dkf_ros.msg import Measurement

NODES = ["ada", "bert", "cleo", "dan", "eve", "finn"]
WRONG, DEAD, EARLY = "bert", "cleo", "finn"
CLOCK_AHEAD = """
import sys, time
true_time = time.time_ns
time.time_ns = lambda: true_time() + 200_000_000
from dkf_ros.ros.main import run
sys.exit(run("sensor_node", sys.argv[1:]))
"""
QUIET_BROWSER = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
OF_A_BUSY_MACHINE = ("overloaded", "skipped", "lossy")
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)


@contextmanager
def viewed(browser, folder, *words):
    """The page of `dkf view`, which must raise no error and ask nothing of anyone else."""
    command = dkf_command("view", *words, "--port", 0, "--json")
    with started(command, folder / "view.log") as view, browser.new_page() as page:
        url, faults = json.loads(view.stdout.readline())["url"], []
        assert urlsplit(url).hostname == "127.0.0.1"
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda line: faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(url) or faults.append(asked.url))
        page.goto(url)
        yield page
        assert not faults
    assert (view.returncode, (folder / "view.log").read_text()) == (0, "")


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


def trail_end(page, track):
    """In pixels from where the trail begins."""
    trail = page.locator("#map [data-track]", has_text=track).locator(".trail").first
    points = np.array([each.split(",") for each in trail.get_attribute("points").split()], float)
    return points[-1] - points[0]


@contextmanager
def sensing(bench):
    """The target goes north-east. One sensor is 5 m off, and one says nothing."""
    working = [name for name in NODES if name != DEAD]
    publishers = {name: bench.publisher(Measurement, f"{name}/measurement") for name in working}
    stop, random, began = Event(), np.random.default_rng(0), time.monotonic()

    def read():
        while not stop.wait(0.1):
            for name, publisher in publishers.items():
                place = np.array([0.4, 0.3]) * (time.monotonic() - began) + random.normal(0, 0.1, 2)
                publisher.publish(
                    Measurement(values=(place + (name == WRONG) * np.array([3, -4])).tolist())
                )

    thread = Thread(target=read)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.fixture
def fleet(bench, tmp_path, monkeypatch):
    """Gives the process of the host whose clock is off. Messages are checked as Humble does."""
    monkeypatch.setenv("ROS_PYTHON_CHECK_FIELDS", "1")
    file = scenario_file(
        tmp_path,
        graph={"type": "ring", "nodes": NODES},
        filter={"type": "flooding", "rounds": 2},
        sensors=[{"nodes": NODES, "type": "position", "R": 0.02, "stamp": "arrival"}],
        gate=0.999,
        output_rate=10,
    )
    group = node_command("sensor_group", scenario=file, nodes=",".join(NODES[:-1]))
    early = [
        sys.executable,
        "-c",
        CLOCK_AHEAD,
        "--ros-args",
        "-p",
        f"scenario:={file}",
        "-p",
        f"node:={EARLY}",
    ]
    with (
        started(group, tmp_path / "group.log"),
        started(early, tmp_path / "early.log") as host,
        sensing(bench),
    ):
        yield host
    assert "dropped an event" not in (tmp_path / "group.log").read_text()


@pytest.mark.real_time
def test_the_three_faults_are_named_and_nothing_else(bench, fleet):
    reports = bench.listen(DiagnosticArray, "/diagnostics")

    def saying(words):
        statuses = (status for report in reports for status in report.status)
        return {(each.name, each.level) for each in statuses if words in each.message}

    bench.wait(lambda: saying("outvoted") and saying("this host's clock"))
    assert saying("outvoted") == {(f"{WRONG}: sensor position", DiagnosticStatus.ERROR)}
    assert saying("this host's clock") == {(f"{EARLY}: filter", DiagnosticStatus.WARN)}

    done = dkf("status", "--json", "--timeout", 30)
    result = json.loads(done.stdout)
    problems = [each for each in result["problems"] if each["code"] not in OF_A_BUSY_MACHINE]
    named = {subject for problem in problems for subject in problem["subjects"]}
    assert named == {f"{WRONG}/position", f"{DEAD}/position", EARLY}, problems
    assert (done.returncode, result["suspects"]) == (1, [f"{WRONG}/position"])
    assert [node["node"] for node in result["nodes"]] == NODES
    assert result["nodes"][-1]["clock_offset_s"] == pytest.approx(0.2, abs=0.05)


@pytest.mark.real_time
def test_the_view_shows_the_estimate_move_and_marks_a_node_that_stops(browser, fleet, tmp_path):
    with viewed(browser, tmp_path) as page:
        page.locator(".problem", has_text=f"{WRONG}/position: it is outvoted").wait_for()
        page.locator("#nodes tr", has_text="dan").dispatch_event("click")
        page.get_by_text("Innovations of dan").wait_for()
        page.locator("#innovations .innovations").wait_for(state="attached")
        wait_for(lambda: trail_end(page, "")[0] > 150)
        right, down = trail_end(page, "")
        assert -down / right == pytest.approx(0.75, abs=0.4)
        wait_for(lambda: not page.locator(".stopped").count())  # Until DDS has found both hosts
        fleet.terminate()
        page.locator("#nodes tr.stopped", has_text=EARLY).wait_for()
        page.locator(f"#graph [data-node={EARLY}] .cross").wait_for(state="attached")
        page.locator(".problem", has_text=f"{EARLY}: it has stopped").wait_for()


def test_a_bag_plays_with_a_slider_and_its_names_stay_text(browser, tmp_path):
    rows = [
        f"{step / 10},0,{name},{step / 5},{y}"
        for step in range(1, 41)
        for y, name in enumerate([MARKUP, "cart"])
    ]
    (tmp_path / "in.csv").write_text("\n".join(["time,sensor,target,x,y", *rows]))
    sensors = [{"nodes": [0], "type": "position", "R": 0.01}]
    file = scenario_file(
        tmp_path, sensors=sensors, targets={"type": "tagged"}, filter={"type": "flooding"}
    )
    assert (
        main(["replay", str(file), str(tmp_path / "in.csv"), "--output", str(tmp_path / "bag")])
        == 0
    )
    with viewed(browser, tmp_path, tmp_path / "bag") as page:
        page.get_by_text(MARKUP).wait_for()
        assert not page.locator("img").count()
        for seconds, points in [(3.05, 32), (1.05, 12)]:
            page.locator("#time").fill(str(seconds))
            trail = page.locator("[data-track=cart] .trail")
            wait_for(lambda: len(trail.get_attribute("points").split()) == points)  # noqa: B023

        def status_of(method, path, **headers):
            connection = HTTPConnection(urlsplit(page.url).netloc)
            connection.request(method, path, headers=headers)
            return connection.getresponse().status

        assert status_of("POST", "/state.json") == 501
        assert status_of("GET", "/page/main.js") == 404
        assert status_of("GET", "/state.json?time=nan") == 400
        assert status_of("GET", "/state.json", Host="elsewhere.example") == 403


@pytest.mark.real_time
def test_with_no_network_status_says_where_it_looked():
    done = dkf("status", "--timeout", 0.2)
    assert (done.returncode, done.stdout) == (2, "")
    assert f"ROS domain {os.environ['ROS_DOMAIN_ID']}, on this host alone" in done.stderr
