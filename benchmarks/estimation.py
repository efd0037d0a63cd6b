"""The estimator with nothing tuned: on real recordings, and in Monte Carlo from a wide prior."""

import logging

from benchmarks.common import DATA, line
from benchmarks.recordings import newcomer
from dkf_ros import load_scenario, replay, simulate

# Release 0.1's position RMSE from the same scenario but for the decay, and the most allowed now.
RECORDINGS = {
    "uwb8": (0.171, 0.188),
    "plaza1": (40.1, 9),
    "hanyang/los1": (0.79, 0.869),
    "hanyang/los2": (3.76, 1.6),
    "hanyang/nlos1": (0.77, 0.847),
    "hanyang/nlos3": (0.72, 0.5),
    "mrclam7": (1.23, 0.85),
}
NOISE = {"range": 0.01, "bearing": 1e-3, "range_bearing": [0.01, 0.01]}
SQUARE = [[0, 0], [20, 0], [20, 20], [0, 20]]
CUBE = [[0, 0, 0], [20, 0, 20], [20, 20, 0], [0, 20, 20], [0, 0, 20], [20, 0, 0]]
MIXED = ["range", "range", "range_bearing", "range", "bearing", "bearing"]
SCENES = [
    *((SQUARE, [kind] * 4) for kind in NOISE),
    *((CUBE, kinds) for kinds in (["range"] * 6, ["range_bearing"] * 6, MIXED)),
]


def recordings() -> None:
    for name, (before, most) in RECORDINGS.items():
        if not (DATA / name).exists():
            print(f"  {name}: skipped, as it is not in the folder that DKF_DATA names")
            continue
        scenario = newcomer(name, velocity_decay=5)
        result = replay(scenario, DATA / name / "measurements.csv", truth=DATA / name / "truth.csv")
        rmse, work = result["position_rmse"], f"{name}, position RMSE (NEES {result['nees']:.2f})"
        peer = f"release 0.1: {before} m"
        line(work, f"{rmse:.3f} m", peer, f"{rmse / before:.2f}x", f"<= {most} m", rmse <= most)


def wide_priors() -> None:
    for places, kinds in SCENES:
        dimensions = len(places[0])
        document = {
            "period": 0.1,
            "model": {
                "type": "constant_velocity",
                "dimensions": dimensions,
                "acceleration_noise": 0.5,
            },
            "prior": {
                "mean": [10] * dimensions + [0] * dimensions,
                "covariance": [100] * dimensions + [1] * dimensions,
            },
            "graph": {"type": "ring", "nodes": len(places)},
            "sensors": [
                {"nodes": [node], "type": kind, "position": place, "R": NOISE[kind]}
                for node, (place, kind) in enumerate(zip(places, kinds, strict=True))
            ],
        }
        sensors = kinds[0] if len(set(kinds)) == 1 else "mixed"
        for name, least in (("flooding", 0.7), ("modified_ci", 0)):
            nees = simulate(load_scenario(document, name, 2), trials=50, steps=50).nees
            work = f"{name}, {sensors} in {dimensions}D, NEES"
            line(work, f"{nees:.2f}", "", "", f"{least} to 1.3", least <= nees <= 1.3)


def main() -> None:
    logging.disable(logging.WARNING)  # Untuned scenarios are warned of, and rightly.
    try:
        recordings()
        wide_priors()
    finally:
        logging.disable(logging.NOTSET)
