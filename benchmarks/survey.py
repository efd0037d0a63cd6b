"""`dkf tune` as a surveyor, with no truth: anchors typed wrong or not at all, and cameras."""

import csv
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import orthogonal_procrustes

from benchmarks.common import DATA, line
from benchmarks.recordings import newcomer
from dkf_ros import InputError, load_scenario, replay, tune
from dkf_ros.tuning.survey.pairing import rotation

SEEDS = range(5)


def places(document: Any) -> np.ndarray:
    return np.array([sensor["position"][:2] for sensor in document["sensors"]])


def layout_error(found: np.ndarray, true: np.ndarray, *, rescale: bool = False) -> float:
    """RMS, after the best turn, shift and mirror."""
    found, true = found - found.mean(axis=0), true - true.mean(axis=0)
    turn, spread = orthogonal_procrustes(found, true)
    scale = spread / np.square(found).sum() if rescale else 1
    return float(np.sqrt(np.square(scale * found @ turn - true).sum(axis=1).mean()))


def typed(name: str, deviation: float | None, seed: int = 0) -> dict[str, Any]:
    """With each anchor that far off along each axis, as a deviation. None for no places at all."""
    document, generator = dict(newcomer(name).document), np.random.default_rng(seed)
    sensors = []
    for sensor in document["sensors"]:
        place = np.array(sensor["position"], dtype=float)
        place[:2] += generator.normal(0, deviation or 0, 2)
        doubted = {"position": place.tolist(), "position_deviation": deviation}
        sensors.append(sensor | (doubted if deviation else {"position": "unknown"}))
    return document | {"sensors": sensors}


def tuned(document: dict[str, Any], name: str) -> dict[str, Any]:
    return tune(load_scenario(document), DATA / name / "measurements.csv")


def scores(document: dict[str, Any], name: str, recording: Path | None = None) -> dict[str, Any]:
    recording = recording or DATA / name / "measurements.csv"
    return replay(load_scenario(document), recording, truth=DATA / name / "truth.csv")


def at_most(work: str, value: float, most: float, peer: str = "") -> None:
    line(work, f"{value:.3f}", peer, "", f"at most {most}", value <= most)


def uwb8() -> None:
    true = places(newcomer("uwb8").document)
    for seed in SEEDS:
        found = tuned(given := typed("uwb8", 0.3, seed), "uwb8")["scenario"]
        before = f"as typed: {layout_error(places(given), true):.3f}"
        at_most(f"uwb8, seed {seed}: the layout", layout_error(places(found), true), 0.16, before)
        track = scores(found, "uwb8")
        at_most("  NEES, not aligned", track["nees"], 2.5, f"RMSE {track['position_rmse']:.3f}")
    found = tuned(typed("uwb8", None), "uwb8")["scenario"]
    at_most("uwb8, no places: the layout", layout_error(places(found), true), 0.18)


def plaza1() -> None:
    true = places(newcomer("plaza1").document)
    for deviation in (2, None):
        found = places(tuned(typed("plaza1", deviation), "plaza1")["scenario"])
        how = f"typed to {deviation} m" if deviation else "no places"
        unscaled = f"not rescaled: {layout_error(found, true):.3f}"
        at_most(f"plaza1, {how}: the shape", layout_error(found, true, rescale=True), 0.1, unscaled)


def hanyang() -> None:
    for name in (f"hanyang/{run}" for run in ("los1", "los2", "nlos1", "nlos3")):
        kept = tuned(typed(name, 0.1), name)["survey"]["places"]
        is_told = all(place["status"] == "undetermined" for place in kept)
        line(f"{name}, typed", "warned" if is_told else "fitted", "", "", "warned", is_told)
        try:
            tuned(typed(name, None), name)
            outcome = "fitted"
        except InputError:
            outcome = "refused"
        line(f"{name}, no places", outcome, "", "", "refused", outcome == "refused")


def in_own_frames(name: str, path: Path, cameras: list[int]) -> None:
    """Writes the recording with those cameras' detections turned and shifted at random."""
    generator = np.random.default_rng(0)
    frames = {c: (rotation(generator.uniform(0, 7), 2), generator.normal(0, 5, 2)) for c in cameras}
    with (DATA / name / "measurements.csv").open() as source, path.open("w", newline="") as file:
        rows, writer = csv.reader(source), csv.writer(file)
        writer.writerow(next(rows))
        for time, camera, *cells in rows:
            x, y, xx, xy, yy = map(float, cells)
            turn, shift = frames.get(int(camera), (np.eye(2), np.zeros(2)))
            covariance = turn @ [[xx, xy], [xy, yy]] @ turn.T
            writer.writerow([time, camera, *(turn @ [x, y] + shift), *covariance.flat[[0, 1, 3]]])


def cmc3() -> None:
    document = dict(load_scenario("cmc").document)
    document["sensors"] = [
        each
        | {"offset": None, "covariance_factor": None}
        | {"detection": each["detection"] | {"clutter": None}}
        for each in document["sensors"]
    ]
    _mota("cmc3, no offsets: MOTA", scores(tuned(document, "cmc3")["scenario"], "cmc3"), 94)
    # One camera keeps the truth's frame, or no score could be taken.
    document["transforms"] = {f"camera{node}": "unknown" for node in (2, 3, 4)}
    for sensor in document["sensors"][1:]:
        sensor["frame"] = f"camera{sensor['nodes'][0]}"
    with tempfile.TemporaryDirectory() as folder:
        in_own_frames("cmc3", path := Path(folder, "turned.csv"), [2, 3, 4])
        found = tune(load_scenario(document), path)["scenario"]
        _mota("cmc3, frames unknown: MOTA", scores(found, "cmc3", path), 93)


def _mota(work: str, result: dict[str, Any], least: float) -> None:
    mota, peer = result["mota"], f"IDF1 {result['idf1']:.1f}"
    line(work, f"{mota:.1f}", peer, "", f"at least {least}", mota >= least)


def main() -> None:
    for measure in (uwb8, plaza1, hanyang, cmc3):
        if (DATA / measure.__name__).exists():
            measure()
        else:
            print(f"  {measure.__name__} is not in the folder that DKF_DATA names")
