"""Each filter on ring20 under loss and delay: MSE over the centralized filter's, and worst NEES."""

from benchmarks.traffic import VARIANTS, label
from dkf_ros import load_scenario, simulate
from dkf_ros.report.tables import cell

FAULTS = {"no faults": (0.0, 0.0), "30% loss": (0.3, 0.0), "40 ms delay": (0.0, 0.04)}


def main() -> None:
    print(f"  {'filter':<40}" + "".join(f"{name:>20}" for name in FAULTS))
    for name, options in VARIANTS:
        if "send_converged" in options:
            continue
        cells = []
        for loss, delay in FAULTS.values():
            scenario = load_scenario("ring20", name, **options)
            result = simulate(scenario, trials=1000, loss=loss, delay=delay)
            worst = None if result.node_nees is None else round(float(result.node_nees.max()), 2)
            cells.append(f"{cell(round(result.mse / result.centralized_mse, 2))} ({cell(worst)})")
        print(
            f"  {label(name, options):<40}" + "".join(f"{text:>20}" for text in cells), flush=True
        )
