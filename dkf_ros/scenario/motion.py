"""The `model` and `true_model` sections."""

from dataclasses import replace

import numpy as np

from dkf_ros.models.motion import MotionModel, Rates, discretize, kinematic, with_velocity_decay
from dkf_ros.scenario import limits
from dkf_ros.scenario.section import Section

_MATRIX_KEYS = ("type", "A", "Q", "dimensions", "positions", "velocities")
MODEL_KEYS_BY_TYPE = {
    "constant_velocity": ("type", "dimensions", "velocity_decay", "acceleration_noise"),
    "constant_acceleration": ("type", "dimensions", "jerk_noise"),
    "linear": _MATRIX_KEYS,
    "continuous": _MATRIX_KEYS,
}
_ADDED = "added_covariance"
MODEL_KEYS = (*dict.fromkeys(key for keys in MODEL_KEYS_BY_TYPE.values() for key in keys), _ADDED)


def read_model(section: Section, period: float) -> MotionModel:
    kind = section.choice("type", MODEL_KEYS_BY_TYPE)
    section.only((*MODEL_KEYS_BY_TYPE[kind], _ADDED), f"a {kind} model")
    model = _read_motion(section, kind, period)
    if _ADDED not in section:
        return model
    return replace(model, added_covariance=section.covariance(_ADDED, model.size, singular_ok=True))


def _read_motion(section: Section, kind: str, period: float) -> MotionModel:
    if kind.startswith("constant"):
        dimensions = section.integer("dimensions", 2, 1, 3)
        density = section.covariance(MODEL_KEYS_BY_TYPE[kind][-1], dimensions, singular_ok=True)
        model = kinematic(2 if kind == "constant_velocity" else 3, density, period)
        if "velocity_decay" in section:
            model = with_velocity_decay(model, section.number("velocity_decay", None, 1e-3))
        return model
    size = len(section.matrix("A", None, None))
    A, Q = section.matrix("A", size, size), section.covariance("Q", size, singular_ok=True)
    rates = None
    if kind == "continuous":
        rates = Rates(A, Q)
        with np.errstate(all="ignore"):
            A, Q = discretize(rates, period)
        if not (np.abs(A).max() < limits.MAGNITUDE and np.isfinite(Q).all()):
            raise section.error("A", "makes the state overflow within a period; shorten the period")
    if not (A.any(axis=1) | Q.any(axis=1)).all():
        raise section.error("Q", "gives no noise to a state that A sets to zero; remove that state")
    return MotionModel(A, Q, period, rates, *_layout(section, size))


def _layout(section: Section, size: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Where the positions and velocities are. `dimensions: d` says: the first d, and the next d."""
    dimensions = section.integer("dimensions", 0, 0, min(3, size))
    defaults = {
        "positions": range(dimensions),
        "velocities": range(dimensions, 2 * dimensions) if 2 * dimensions <= size else range(0),
    }
    taken: list[int] = []
    found = []
    for key, default in defaults.items():
        indices = section.vector(key, range(4), default)
        for index in indices:
            if index not in range(size) or index in taken:
                raise section.error(key, f"needs distinct indices from 0 to {size - 1}")
            taken.append(int(index))
        found.append(tuple(map(int, indices)))
    return found[0], found[1]


def read_true_model(top: Section, nominal: MotionModel) -> MotionModel:
    """Keys that `true_model` leaves out are those of `model`, unless it is of another type."""
    if "true_model" not in top:
        return nominal
    given, base = top.section("true_model", MODEL_KEYS), top.section("model", MODEL_KEYS)
    kind = base.choice("type", MODEL_KEYS_BY_TYPE)
    if given.choice("type", MODEL_KEYS_BY_TYPE, kind) == kind:
        given = Section("true_model", base.values | given.values, MODEL_KEYS)
    model = read_model(given, nominal.period)
    if model.size != nominal.size:
        raise top.error("true_model", f"has {model.size} states, and model has {nominal.size}")
    return model
