"""plaza1, from examples/Data/Plaza1_.mat of github.com/borglab/gtsam."""

from pathlib import Path

from scipy.io import loadmat

from benchmarks.datasets.files import Files, csv_text, find, ranging_scenario


def convert(download: Path) -> Files:
    tables = loadmat(find(download, "Plaza1_.mat"))
    ranges = tables["TD"][:, [0, 2, 3]]
    anchors = {int(node): [round(x, 4), round(y, 4)] for node, x, y in tables["TL"].tolist()}
    return {
        "plaza1/measurements.csv": csv_text("time,sensor,range", "{:.3f},{:.0f},{:.4f}", ranges),
        "plaza1/truth.csv": csv_text("time,x,y", "{:.3f},{:.4f},{:.4f}", tables["GT"]),
        "plaza1/scenario.yaml": ranging_scenario(0.2, anchors, 1.0),
    }
