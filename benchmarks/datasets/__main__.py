import argparse
from pathlib import Path

from benchmarks.common import DATA
from benchmarks.datasets import cmc, hanyang, mrclam, plaza, util, uwb

SOURCES = {
    "uwb": uwb,
    "plaza": plaza,
    "hanyang": hanyang,
    "mrclam": mrclam,
    "cmc": cmc,
    "util": util,
}

parser = argparse.ArgumentParser(
    prog="python -m benchmarks.datasets",
    description="Turn a public download into the recordings that benchmarks and tests read.",
    epilog="\n".join(f"{name}: {source.__doc__}" for name, source in SOURCES.items()),
    formatter_class=argparse.RawDescriptionHelpFormatter,
)
parser.add_argument("source", choices=SOURCES)
parser.add_argument("download", type=Path, help="the folder that you downloaded or cloned")
parser.add_argument("--output", type=Path, default=DATA, help="by default what DKF_DATA names")
arguments = parser.parse_args()
try:
    files = SOURCES[arguments.source].convert(arguments.download)
    if taken := [name for name in files if (arguments.output / name).exists()]:
        parser.error(f"{arguments.output / taken[0]} exists; remove it, or give another --output")
    for name, text in files.items():
        path = arguments.output / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        print(f"wrote {path}")
except OSError as error:
    parser.error(str(error))
