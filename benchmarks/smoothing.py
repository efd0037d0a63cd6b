"""`dkf replay --smooth` beside the filter on real recordings, after `dkf tune` with no truth."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import DATA, line, run_dkf
from dkf_ros import load_scenario, replay, tune

_NEES = 0.5, 2.5
_MOST_GROWTH = 1.1


def recording(name: str, source: object, most: float | None) -> None:
    """With no `most`, the smoother is to be no worse than the filter."""
    readings, truth = DATA / name / "measurements.csv", DATA / name / "truth.csv"
    tuned = load_scenario(tune(load_scenario(source), readings)["scenario"], "centralized")
    plain, smooth = (replay(tuned, readings, truth=truth, smooth=each) for each in (False, True))
    error, nees, before = smooth["position_rmse"], smooth["nees"], plain["position_rmse"]
    most = most or before
    line(
        f"smoothed {name}, position RMSE (NEES)",
        f"{error:.3f} ({nees:.2f})",
        f"filtered: {before:.3f} ({plain['nees']:.2f})",
        f"{error / before:.2f}x",
        f"<= {most:.3g}",
        error <= most and _NEES[0] <= nees <= _NEES[1],
    )


def memory() -> None:
    """Two sensors of config/yard.yaml at 10 Hz, for six minutes and for an hour."""
    random, megabytes = np.random.default_rng(0), []
    with TemporaryDirectory() as folder:
        for seconds in (360, 3600):
            rows = (
                f"{k / 10},{sensor},{np.sin(k / 300) + random.normal(0, 0.1)},0\n"
                for k in range(10 * seconds)
                for sensor in ("door", "mast")
            )
            Path(folder, "in.csv").write_text("time,sensor,x,y\n" + "".join(rows))
            words = Path(folder, "in.csv"), "--smooth", "--output", Path(folder, "out.csv")
            megabytes.append(run_dkf("replay", "yard", *words).megabytes)
    short, long = megabytes
    line(
        "smoothing an hour, memory",
        f"{long:.0f} MB",
        f"six minutes: {short:.0f} MB",
        f"{long / short:.2f}x",
        f"<= {_MOST_GROWTH}x",
        long <= _MOST_GROWTH * short,
    )


def main() -> None:
    for name, source, most in (
        ("uwb8", "uwb8", None),
        ("plaza1", DATA / "plaza1/scenario.yaml", 2.8),
        ("mrclam7", "mrclam7", 0.25),
    ):
        if (DATA / name / "measurements.csv").exists():
            recording(name, source, most)
        else:
            print(f"  smoothed {name}: skipped, as it is not in the folder that DKF_DATA names")
    memory()
