"""`dkf tune` as a surveyor, with no truth: anchors typed wrong or not at all, and cameras."""

import csv
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import orthogonal_procrustes

from benchmarks.common import DATA, line
from benchmarks.recordings import newcomer
from dkf_ros import InputError, load_scenario, replay, tune
from dkf_ros.tuning.survey.pairing import rotation

SEEDS, CAMERAS = range(5), (1, 2, 3, 4)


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


def scores(document: dict[str, Any], name: str) -> dict[str, Any]:
    recording = DATA / name / "measurements.csv"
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


def in_own_frames(name: str, cameras: Sequence[int], seed: int, folder: Path) -> None:
    """Writes the recording with those cameras' detections turned and shifted at random, and its
    truth in the first camera's frame."""
    generator = np.random.default_rng(seed)
    frames = dict.fromkeys(CAMERAS, (np.eye(2), np.zeros(2)))
    frames |= {
        c: (rotation(generator.uniform(0, 7), 2), generator.normal(0, 5, 2)) for c in cameras
    }
    for file in ("measurements.csv", "truth.csv"):
        header, *rows = csv.reader((DATA / name / file).read_text().splitlines())
        for row in rows:
            turn, shift = frames[1 if file == "truth.csv" else int(row[1])]
            x, y, *spread = map(float, row[2:])
            row[2:4] = turn @ [x, y] + shift
            if spread:
                row[4:] = (turn @ np.take(spread, [[0, 1], [1, 2]]) @ turn.T).flat[[0, 1, 3]]
        with (folder / file).open("w", newline="") as written:
            csv.writer(written).writerows([header, *rows])


def typed_cameras(*also_without: str) -> dict[str, Any]:
    """config/cmc.yaml before `dkf tune`."""
    document = dict(load_scenario("cmc").document)
    left_out = dict.fromkeys(("offset", "covariance_factor", "detection", *also_without))
    return document | {
        "model": document["model"] | {"acceleration_noise": 0.5},
        "sensors": [each | left_out for each in document["sensors"]],
    }


def cmc3() -> None:
    found, shipped = tuned(typed_cameras(), "cmc3")["scenario"], load_scenario("cmc").document
    is_same = all(found[key] == shipped[key] for key in ("model", "sensors"))
    line("config/cmc.yaml is what tune gives", "yes" if is_same else "no", "", "", "yes", is_same)
    _mota("cmc3, no offsets: MOTA", scores(found, "cmc3"), 94)
    for seed, cameras in enumerate((CAMERAS[1:], CAMERAS, CAMERAS)):
        unknown_frames("cmc3", cameras, seed)


def cmc1() -> None:
    unknown_frames("cmc1", CAMERAS, 0)


def unknown_frames(name: str, cameras: Sequence[int], seed: int) -> None:
    """With no known frame, nobody could say where the fields of view lie."""
    document = typed_cameras() if 1 not in cameras else typed_cameras("field_of_view")
    document["transforms"] = {f"camera{node}": "unknown" for node in cameras}
    for node in cameras:
        document["sensors"][node - 1]["frame"] = f"camera{node}"
    with tempfile.TemporaryDirectory() as folder:
        in_own_frames(name, cameras, seed, Path(folder))
        recording = Path(folder, "measurements.csv")
        found = load_scenario(tune(load_scenario(document), recording)["scenario"])
        result = replay(found, recording, truth=Path(folder, "truth.csv"))
    _mota(f"{name}, {len(cameras)} frames unknown, seed {seed}: MOTA", result, 93)


def _mota(work: str, result: dict[str, Any], least: float) -> None:
    mota, peer = result["mota"], f"IDF1 {result['idf1']:.1f}"
    line(work, f"{mota:.1f}", peer, "", f"at least {least}", mota >= least)


def main() -> None:
    for measure in (uwb8, plaza1, hanyang, cmc3, cmc1):
        if (DATA / measure.__name__).exists():
            measure()
        else:
            print(f"  {measure.__name__} is not in the folder that DKF_DATA names")
