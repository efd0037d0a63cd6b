"""Scenario files: as people save them, with mistakes, and beyond the limits."""

import copy
import random
from contextlib import suppress

import numpy as np
import pytest
import yaml
from builders import dkf, document, scenario, scenario_file

from dkf_ros.errors import InputError
from dkf_ros.protocol.catalogue import FILTERS
from dkf_ros.scenario import limits
from dkf_ros.scenario.graph import GRAPH_KEYS, GRAPH_KEYS_BY_TYPE
from dkf_ros.scenario.load import (
    TOP_KEYS,
    config_folder,
    dump_scenario,
    load_scenario,
    parse_scenario,
)
from dkf_ros.scenario.motion import MODEL_KEYS
from dkf_ros.scenario.options import FILTER_KEYS
from dkf_ros.scenario.sensors import SENSOR_KEYS, SENSOR_KEYS_BY_TYPE

CLEAN = """\
period: 0.5
model: {type: constant_velocity, dimensions: 1, acceleration_noise: 1.5}
prior:
  mean: [1, -0.5]
  covariance: 4
graph: {type: ring, nodes: 3}
filter: {type: ci, rounds: 10}
sensors:
  - nodes: [0]
    type: position
    R: 1e-3
"""


@pytest.fixture
def loaded(tmp_path):
    def load(content):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return load


SAVED = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
    "code page": ("# Größe in m²\n" + CLEAN).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.upper(),
    "blank lines and markers": "# Title\n---\n" + CLEAN.replace("\n", "  \n\n") + "...\n",
    "word processor": CLEAN.replace("-0", "−0")
    .replace(": 4", ":\u00a04")
    .replace("ring", "“ring”"),
    "numbers": CLEAN.replace("10", "10.0").replace("1e-3", "1.0E-3").replace("0.5\n", ".5\n"),
    "quoted numbers": CLEAN.replace("10", "'10'").replace("1e-3", '"1e-3"'),
    "aliases": CLEAN.replace("[1,", "[*one,").replace("dimensions: 1", "<<: {dimensions: &one 1}"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(loaded, name):
    found = loaded(SAVED[name])
    assert (found.period_ns, found.filter.type, found.filter.rounds) == (5e8, "ci", 10)
    assert (found.prior.mean.ravel().tolist(), found.sensors[0].model.R) == ([1, -0.5], 1e-3)
    assert isinstance(found.filter.rounds, int)


@pytest.mark.parametrize(("text", "number"), [("1", 1), ("1.0e3", 1e3), ("1E3", 1e3), ("010", 10)])
def test_every_spelling_of_a_number_is_a_number(loaded, text, number):
    found = loaded(CLEAN.replace("1e-3", text).replace("period: 0.5", f"period: {text}"))
    assert found.period == found.sensors[0].model.R[0, 0] == number


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(18))
BAD_TEXT = {
    "is empty": "# Nothing\n",
    "is not a text file": bytes(range(256)),
    "several YAML documents": CLEAN + "---\n" + CLEAN,
    "line 2: not valid YAML.*start a title": "My scenario\n" + CLEAN,
    "line 4: not valid YAML.*Indent with spaces": CLEAN.replace("  mean", "\tmean"),
    "line 12: the key period is given twice": CLEAN + "period: 1\n",
    "period: is given twice": CLEAN + "Period: 1\n",
    "period: 0,5 has a comma": CLEAN.replace("period: 0.5", "period: 0,5"),
    "line 2: ,5 looks like a decimal comma": CLEAN.replace("1.5", "1,5"),
    "prior.mean: has 3 numbers.*decimals with a point": CLEAN.replace("-0.5", "-0,5"),
    "prior.mean.*[Ss]eparate": CLEAN.replace("[1, -0.5]", "[1; -0.5]"),
    r"sensors\[0\].R: nan is not a finite": CLEAN.replace("1e-3", "nan"),
    "the alias .x has no anchor": "a: &x [*x]\n",
    "line 1: the tag": "period: !!python/object/apply:os.getpid []\n",
    "nested deeper than the limit": "period: " + "[" * 100_000,
    "line 21: nested deeper": "a0: &a0 1\n"
    + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(30)),
    "counting what aliases repeat": BOMB,
    "larger than": CLEAN + "#" * limits.FILE_BYTES,
}


@pytest.mark.parametrize("problem", BAD_TEXT)
def test_a_bad_file_is_refused_by_name(loaded, problem):
    with pytest.raises(InputError, match=f"mine.yaml: .*{problem}"):
        loaded(BAD_TEXT[problem])


def sensor(**changes):
    return {"sensors": [{"nodes": [0], "type": "position", "R": 1} | changes]}


MISTAKES = {
    "peroid: unknown key. Did you mean period": {"peroid": 1},
    r"sensors\[0\].ofset: unknown key. Did you mean offset": sensor(ofset=1),
    "filter.type: 'modified_cj' is unknown. Did you mean": {"filter": {"type": "modified_cj"}},
    r"sensors\[0\].R: is 3 x 3, and must be 2 x 2": sensor(R=np.eye(3).tolist()),
    r"sensors\[0\].R: its rows differ": sensor(R=[[1, 0], [1]]),
    r"sensors\[0\].R: is not positive definite": sensor(R=[[1, 2], [2, 1]]),
    r"sensors\[0\].C: is 1 x 3, and must have 4 columns": sensor(type="linear", C=[1, 0, 0]),
    "prior.mean: has 2 numbers, and needs 4": {"prior": {"mean": [0, 0], "covariance": 1}},
    r"sensors\[0\].nodes: node 9 is not in the graph": sensor(nodes=[9]),
    "disconnected: no path joins node 0 and node 2": {
        "graph": {"type": "edges", "edges": [[0, 1], [2, 3]]}
    },
    "cannot observe the target: no sensor reveals y, vy": sensor(axes=["x"]),
    "cannot observe the target: no sensor reveals x, y": sensor(type="velocity"),
    "NavSatFix needs a datum": sensor(message="NavSatFix"),
    "cannot feed this sensor": sensor(message="sensor_msgs/Range"),
    "period: expected a number, not True": {"period": True},
    "period: .* is not a finite number": {"period": 10**400},
    "filter.rounds: expected a whole number": {"filter": {"rounds": 2.5}},
    f"graph.nodes: .*limit is {limits.NODES}": {"graph": {"type": "ring", "nodes": 10**9}},
    f"limit of {limits.LINKS} links": {"graph": {"type": "complete", "nodes": limits.NODES}},
    f"filter.rounds: .*limit is {limits.ROUNDS}": {"filter": {"rounds": 10**9}},
    f"model.A: .*limit of {limits.STATE_SIZE}": {
        "model": {"type": "linear", "A": np.eye(limits.STATE_SIZE + 1), "Q": 1}
    },
}


@pytest.mark.parametrize("problem", MISTAKES)
def test_a_mistake_is_named(problem):
    with pytest.raises(InputError, match=problem):
        scenario(**MISTAKES[problem])


def test_a_name_that_looks_like_a_number_survives_being_stored():
    assert parse_scenario(dump_scenario(scenario(frame="1e3")), "bag").frame == "1e3"


def test_the_command_ends_with_one_line_and_status_2(tmp_path):
    done = dkf("analyze", scenario_file(tmp_path, peroid=1))
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.endswith("scenario.yaml: peroid: unknown key. Did you mean period?\n")
    assert done.stderr.count("\n") == 1


ODD_VALUES = [
    *(None, True, False, 0, 1, 2, 3, -1, 0.5, 1e-300, 1e-25, 1e25, 1e308, 10**30),
    *(
        float("nan"),
        float("inf"),
        "",
        " ",
        "x",
        "1e999",
        "a/b",
        "/a",
        "é",
        "1,5",
        "\0",
        "no",
        "1e3",
    ),
    *([], {}, [[]], [{}], [None], [0], [1, 1], [0, 1], ["x", "x"], [[0, 1]], [[1, 0], [0, 1]]),
    *([[0, 0], [0, 0]], [1, [2]], [[1e25]], [0, 0, 0, 1], {"a": 1}, {"a": {}}, {1: 2}, [[[1]]]),
    *({"laplacian": 3}, "Odometry", "linear", "continuous"),
    *FILTERS,
    *GRAPH_KEYS_BY_TYPE,
    *SENSOR_KEYS_BY_TYPE,
]
KEYS = {"model": MODEL_KEYS, "graph": GRAPH_KEYS, "filter": FILTER_KEYS, "sensors": SENSOR_KEYS}


def places(value, keys=TOP_KEYS):
    """Every (container, key) at which a value stands or may be added."""
    if isinstance(value, dict):
        yield from ((value, key) for key in (*value, *value, *keys))
        for key, item in value.items():
            yield from places(item, KEYS.get(key, ()))
    elif isinstance(value, list):
        for index, item in list(enumerate(value))[:2]:
            yield value, index
            yield from places(item, keys)


def mangled(seed, count):
    generator = random.Random(seed)
    matrices = {"type": "continuous", "A": [[0, 1], [0, 0]], "Q": [0, 1], "dimensions": 1}
    originals = [
        *(document(filter={"type": kind}) for kind in FILTERS),
        *(
            document(model=matrices, prior={"covariance": 1}, filter={"type": kind}, **sensor())
            for kind in FILTERS
        ),
        *(
            yaml.safe_load((config_folder() / f"{name}.yaml").read_text())
            for name in ("husky", "mrclam7", "uwb8")
        ),
    ]
    for _ in range(count):
        changed = copy.deepcopy(generator.choice(originals))
        for _ in range(generator.randint(1, 2)):
            container, key = generator.choice(list(places(changed)))
            container[key] = copy.deepcopy(generator.choice(ODD_VALUES))
        yield changed


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_scenario_gives_a_traceback_and_each_that_loads_can_be_stored_in_a_bag():
    accepted = 0
    for changed in mangled(0, 1500):
        try:
            found = load_scenario(changed)
        except InputError:
            continue
        accepted += 1
        again = parse_scenario(dump_scenario(found), "bag")
        assert (again.frame, again.filter) == (found.frame, found.filter)
        assert [spec.topic for spec in again.sensors] == [spec.topic for spec in found.sensors]
    assert accepted > 50


def test_no_mangled_text_gives_a_traceback(loaded):
    generator, accepted = random.Random(0), 0
    pieces = [*"[]{}:,-?&*!|>'\"#%@`\t\n\0 \\", "<<: ", "&a ", "*a", "---", '"\\ud800"', "9" * 5000]
    for _ in range(500):
        text = list(CLEAN)
        for _ in range(generator.randint(1, 3)):
            text.insert(generator.randrange(len(text)), generator.choice(pieces))
        with suppress(InputError):
            accepted += bool(loaded("".join(text)))
    assert accepted > 5
