"""The kernel gives what the equations in NumPy give, compiled or not."""

import ast
import importlib.machinery
import pickle
import re
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from dkf_ros.estimators.kalman import Kalman, kernel_for
from dkf_ros.estimators.layout import Layout
from dkf_ros.estimators.record import Record
from dkf_ros.estimators.update import assess
from dkf_ros.kernel import filtering, rows
from dkf_ros.kernel.sightings import Sightings, sheared
from dkf_ros.models.drift import Drift
from dkf_ros.models.gaussian import Belief, condition
from dkf_ros.models.mirror import Side
from dkf_ros.models.motion import MotionModel, kinematic, with_velocity_decay
from dkf_ros.models.observation import Observation

KERNEL = Path(filtering.__file__).parent
PERIOD = 100_000_000
PLANE = kinematic(2, np.array([[1.0, 0.3], [0.3, 0.5]]), 0.1)
MODELS = {
    "plane": PLANE,
    "space": kinematic(3, np.diag([1.0, 2, 0.5]), 0.1),
    "decaying": with_velocity_decay(PLANE, 2),
    "with no series": with_velocity_decay(PLANE, 0.001),
    "discrete": MotionModel(PLANE.A, PLANE.Q, 0.1, None, (0, 1), (2, 3)),
}


def random_covariance(random, size, deviation):
    root = deviation * (np.eye(size) + 0.4 * random.normal(size=(size, size)))
    return root @ root.T


def random_step(model, seed, doubts_places=False):
    """A belief, sharp or wide, and readings of every kind, some of them wild."""
    random = np.random.default_rng(seed)
    state, deviation = random.normal(size=(model.size, 1)), random.choice([0.05, 0.5, 5])
    belief = Belief(state, random_covariance(random, model.size, deviation))
    records = []
    for source, stamp in enumerate(sorted(random.choice([3, 47, 100], 8) * 10**6)):
        kind = random.choice(["linear", "range", "bearing", "range_bearing"])
        geometry, pose = 4 * random.normal(size=(3, 1)), None
        x, y, z = (model.position_rows @ state - geometry)[:, 0]
        polar = {"range": np.linalg.norm([x, y, z]), "bearing": np.arctan2(y, x)}
        if kind == "linear":
            geometry = random.normal(size=(random.integers(1, 6), model.size))
            values = geometry @ state
        else:
            values = np.array([[polar[name]] for name in kind.split("_")])
            pose = random_covariance(random, 4, 0.05) if random.random() < 0.5 else None
        size = len(values)
        values = values + random.choice([0.1, 0.1, 1, 20]) * random.normal(size=(size, 1))
        seen = Observation(str(kind), values, random_covariance(random, size, 0.1), geometry, pose)
        drift = Drift(np.full(size, 0.1), np.array(2.0)) if random.random() < 0.3 else None
        records.append(Record(int(stamp), source, seen, random.choice([None, 0.99]), drift))
        if doubts_places and kind != "linear":
            records[-1] = records[-1].replace(position_deviation=np.array([0.2, 0.3, 0.1]))
    none = Layout(model.size)
    layout = none.serving(records, PERIOD)
    return layout.convert(belief, none), layout, records


def in_numpy(model, belief, layout, records):
    elapsed, squared, weights = 0, {}, {}
    for stamp, group in groupby(records, key=lambda record: record.stamp):
        belief = layout.extend(model.between(elapsed, stamp), (stamp - elapsed) / 1e9).apply(belief)
        evidence, judged = assess(list(group), belief, layout, model.position_rows)
        belief, elapsed = condition(belief, evidence.information, evidence.vector), stamp
        for some, innovation in judged:
            sources = [record.source for record in some]
            squared |= zip(sources, innovation.squared, strict=True)
            weights |= zip(sources, innovation.weight, strict=True)
    if elapsed < PERIOD:
        rest = layout.extend(model.between(elapsed, PERIOD), (PERIOD - elapsed) / 1e9)
        belief = rest.apply(belief)
    return belief, *([each[record.source] for record in records] for each in (squared, weights))


@pytest.mark.parametrize("name", MODELS)
def test_a_step_is_the_information_form_in_numpy(name):
    model, all_weights = MODELS[name], []
    kalman = Kalman(model)
    for seed in range(40):
        belief, layout, records = random_step(model, seed)
        expected, squared, weights = in_numpy(model, belief, layout, records)
        found = kalman.run(belief, layout, records, 0)
        assert found.belief.mean == pytest.approx(expected.mean, rel=1e-7, abs=1e-8)
        assert found.belief.covariance == pytest.approx(expected.covariance, rel=1e-7, abs=1e-9)
        assert found.squared == pytest.approx(squared, rel=1e-6)
        assert found.weights == pytest.approx(weights, rel=1e-6)
        all_weights += weights
    assert {0.0, 1.0} < set(all_weights)


def test_the_readings_of_a_stamp_add_up_to_their_joint_likelihood():
    random = np.random.default_rng(1)
    belief = Belief(random.normal(size=(4, 1)), random_covariance(random, 4, 1))
    C, y, R = random.normal(size=(4, 4)), random.normal(size=(4, 1)), np.zeros((4, 4))
    records = []
    for part in (slice(0, 3), slice(3, 4)):
        R[part, part] = random_covariance(random, len(y[part]), 0.3)
        records.append(Record(0, 0, Observation("linear", y[part], R[part, part], C[part])))
    trace = Kalman(PLANE).run(belief, Layout(4), records, 0).trace.sum(axis=0)
    S, miss = C @ belief.covariance @ C.T + R, (y - C @ belief.mean)[:, 0]
    assert trace[rows.GIVEN_SQUARED] == pytest.approx(miss @ np.linalg.solve(S, miss))
    assert trace[rows.GIVEN_LOG_VARIANCE] == pytest.approx(np.linalg.slogdet(S)[1])


@pytest.mark.parametrize("variance", [1e3, 1e8, 1e14])
def test_a_precise_reading_of_a_vague_belief_loses_no_digits(variance):
    belief = Belief(np.zeros((4, 1)), np.diag([variance, variance, 4, 4]))
    C, y = np.array([[0.6, 0.8, 0, 0], [-0.8, 0.6, 0, 0]]), np.array([[3.0], [-7]])
    seen = Observation("linear", y, np.diag([1e-6, 4e-6]), C)
    found, _ = Kalman(PLANE).update(belief, Layout(4), [Record(0, 0, seen)])
    information = C.T @ np.linalg.inv(seen.R)
    expected = condition(belief, information @ C, information @ y)
    assert found.mean == pytest.approx(expected.mean, rel=1e-10)
    assert found.covariance == pytest.approx(expected.covariance, rel=1e-9, abs=1e-18)


def test_a_long_gap_and_a_fold_are_the_models_own():
    random = np.random.default_rng(2)
    belief = Belief(np.array([[-0.5], [0.2], [0.1], [-0.1]]), random_covariance(random, 4, 1))
    side = Side(np.array([0.6, 0.8, 0, 0]), np.array([0, 0, 0.6, 0.8]), 1.5)
    expected = side.fold(PLANE.coast(belief, 50))
    kernel, history = kernel_for(PLANE), np.zeros((1, 20))
    kernel.note_steps(history, np.array([side.normal, side.rate, np.full(4, side.offset)]))
    end = np.zeros(rows.VALUES)
    end[[rows.LENGTH, rows.KIND, rows.TIME]] = rows.VALUES, rows.END_OF_STEP, 50 * PERIOD
    kernel.run(*belief, np.zeros((0, 2)), end, np.zeros((0, 7)), 0, 50 * PERIOD)
    assert history[0] == pytest.approx(np.concatenate(expected, axis=None))


@pytest.mark.parametrize(("variance", "noise"), [(np.nan, 1.0), (1.0, -1.0)])
def test_numbers_that_fail_are_a_linear_algebra_error(variance, noise):
    seen = Observation("linear", np.ones((1, 1)), np.array([[noise]]), np.eye(1, 4))
    belief = Belief(np.zeros((4, 1)), variance * np.eye(4))
    with pytest.raises(np.linalg.LinAlgError):
        Kalman(PLANE).update(belief, Layout(4), [Record(0, 0, seen)])


def random_sightings(seed):
    """What `Sightings` takes, and then what its `weigh` takes."""
    random = np.random.default_rng(seed)
    columns = np.array([[0, 1, 2, 4, 5], [3, 4, 5, -1, -1], [6, 0, 1, -1, 2]])
    R, placing = (np.array([random_covariance(random, 2, s) for _ in columns]) for s in (0.2, 0.1))
    miss = random.normal(size=(3, 2)) * [[0.1], [1], [10]]
    belief = random_covariance(random, 7, 0.3), 0.1 * random.normal(size=7)
    return (columns, random.normal(size=(3, 2, 5)), miss), (*belief, R, placing, random.random(3))


def test_sightings_are_weighed_by_students_t():
    (columns, slopes, misses), (P, ahead, R, placing, shares) = random_sightings(0)
    found = Sightings(columns, slopes, misses)
    found.weigh(P, ahead, R, placing, shares)
    for k, own in enumerate(columns):
        H = slopes[k] @ np.eye(8, 7)[own]
        miss, S = misses[k] + H @ ahead, H @ P @ H.T + R[k] + placing[k]
        normalized = np.linalg.solve(np.linalg.cholesky(S), miss)
        excess = max(normalized @ normalized - 2, 0) / 6
        root = np.linalg.cholesky((R[k] + excess * S) / shares[k] + placing[k])
        assert found.normalized[k] == pytest.approx(normalized)
        assert found.weights[k] == pytest.approx(1 / (1 + excess))
        assert root @ found.rows[2 * k : 2 * k + 2] == pytest.approx(H)
        assert root @ found.values[2 * k : 2 * k + 2] == pytest.approx(miss)
    assert found.weights.min() < 0.5 < found.weights.max()


def test_a_shear_is_a_linear_map_of_the_errors():
    random = np.random.default_rng(3)
    P, pivots, gains = random_covariance(random, 5, 1), np.array([2, 2, 2, 4, 0]), random.random(5)
    A = np.eye(5) + gains[:, None] * np.eye(5)[pivots]
    assert sheared(P, pivots, gains) == pytest.approx(A @ P @ A.T)


UNCOMPILED = """
import importlib.util, sys
class Sources:
    def find_spec(name, path, target=None):
        if name.startswith("dkf_ros.kernel."):
            return importlib.util.spec_from_file_location(name, f"{path[0]}/{name[15:]}.py")
sys.meta_path.insert(0, Sources)
"""
EVERYTHING = """
import pickle, sys
import numpy as np
from dkf_ros.estimators.kalman import Kalman
from dkf_ros.kernel.sightings import Sightings, sheared
steps, (taken, weighing) = pickle.load(sys.stdin.buffer)
runs = [Kalman(model).run(*step, 0) for model, step in steps]
seen = Sightings(*taken)
seen.weigh(*weighing)
arrays = [seen.rows, seen.values, sheared(weighing[0], np.arange(7) // 3, weighing[1])]
arrays += [each for run in runs for each in (*run.belief, run.trace)]
pickle.dump(np.concatenate(arrays, axis=None), sys.stdout.buffer)
"""


@pytest.mark.skipif(
    not filtering.__file__.endswith(tuple(importlib.machinery.EXTENSION_SUFFIXES)),
    reason="the kernel is not compiled",
)
def test_uncompiled_it_gives_the_same_numbers_and_one_warning():
    steps = [
        (model, random_step(model, seed, doubts_places=seed % 2))
        for model in MODELS.values()
        for seed in range(8)
    ]
    given = pickle.dumps((steps, random_sightings(0)))
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c"]
    compiled, plain = (
        subprocess.run([*command, program], input=given, capture_output=True, check=True)
        for program in (EVERYTHING, UNCOMPILED + EVERYTHING)
    )
    assert not compiled.stderr
    assert len(plain.stderr.splitlines()) == 1
    assert b"without compiling its kernel" in plain.stderr
    ours, theirs = pickle.loads(compiled.stdout), pickle.loads(plain.stdout)
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("types", sorted(KERNEL.glob("*.pxd")), ids=lambda path: path.stem)
def test_every_local_has_a_c_type(types):
    """Cython 0.29 makes a Python object of any other, and is ten times slower in silence."""
    pattern = r"@cython\.locals\(([^)]*)\)\s+cp?def [^(]*?(\w+)\("
    declared = {name: names for names, name in re.findall(pattern, types.read_text())}
    for function in ast.walk(ast.parse(types.with_suffix(".py").read_text())):
        if isinstance(function, ast.FunctionDef):
            names = (each for each in ast.walk(function) if isinstance(each, ast.Name))
            stored = {each.id for each in names if isinstance(each.ctx, ast.Store)}
            stored -= {argument.arg for argument in function.args.args}
            assert stored == set(re.findall(r"(\w+)=", declared.get(function.name, "")))


def test_a_negative_number_of_steps_is_an_error():
    with pytest.raises(ValueError, match="cannot move by -1 steps"):
        PLANE.steps(-1)
