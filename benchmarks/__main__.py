import argparse
import os
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

GROUPS = {
    "speed": "replays, a node's step, a Tracker and tuning, in CPU time beside FilterPy",
    "offline": "simulate, analyze and replay beside their peers",
    "replay": "two real recordings beside release 0.1, and memory as they grow",
    "accuracy": "the manual's errors on real recordings: guessed, tuned and smoothed",
    "estimation": "errors on real recordings with nothing tuned, and from wide priors",
    "reflections": "range differences that agree on a false place, beside a gated EKF",
    "startup": "the shortest live run, beside two bare rclpy processes",
    "live": "CPU and latency of live nodes",
    "lateness": "late rounds at 50 Hz and with 200 nodes, on a calm machine",
    "ring": "the largest live ring of flooding nodes, on a calm machine",
    "fleet": "watching 100 nodes, dkf status, and the estimate for now, on a calm machine",
    "traffic": "bytes on the wire for each filter",
    "loss": "what loss and delay cost each filter",
    "teams": "thrift and memory on an open graph",
    "robots": "a team's own poses on mrclam7_team, and the CPU of one node of twenty",
    "targets": "many tags, and the crowds of cmc1 and cmc3",
    "tuning": "dkf tune on the real recordings: its time, and the errors afterwards",
    "survey": "dkf tune on anchors typed wrong or not at all, and on cameras",
    "radio": "a lossy meeting under the budget of bytes, simulated and on DDS",
    "smoothing": "the smoother on the real recordings, and its memory",
    "growth": "flooding replays of rings of 4, 40 and 200 nodes",
    "soak": "ten minutes of loss and restarts, watching memory",
}
DEFAULT = ["speed", "offline", "replay", "startup", "live", "lateness", "traffic"]

parser = argparse.ArgumentParser(
    prog="python -m benchmarks",
    epilog="; ".join(f"{name}: {text}" for name, text in GROUPS.items()),
)
parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"by default {' '.join(DEFAULT)}")
groups = parser.parse_args().groups or DEFAULT
if unknown := set(groups) - set(GROUPS):
    parser.error(f"no group {', '.join(sorted(unknown))}; choose from {', '.join(GROUPS)}")
for group in groups:
    print(f"\n{group}: {GROUPS[group]}", flush=True)
    import_module(f"benchmarks.{group}").main()
