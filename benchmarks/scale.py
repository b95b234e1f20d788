"""How the cost grows with the states and with the rows of a series.

Usage: python -m benchmarks.scale

Times are processor times, and each run has a process of its own, in which a small problem has
paid for the imports. Exits with 1 if a target is missed. Memory is read as Linux reports it.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ocp
from benchmarks.speed import verified
from examples.ages import ages
from examples.ring import ring

MOST_RATIO, MOST_SECONDS, MOST_MEGABYTES = 15, 120, 2000


def priced(rows: int) -> ocp.Problem:
    """Gordon-Schaefer under a table of prices, which follow two waves."""
    t = np.linspace(0, 30, rows)
    table = np.column_stack([t, 2 + 0.3 * np.sin(t) + 0.2 * np.sin(2.7 * t)])
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "prices.csv")
        np.savetxt(file, table, delimiter=",", header="t,p", comments="")
        return ocp.Problem(
            states={"x": {"rate": "0.71*x*(1 - x/80.5) - 0.04*E*x", "initial": 20, "min": 0}},
            series={"p": {"file": str(file), "time": "t", "column": "p"}},
            controls={"E": {"min": 0, "max": 20}},
            objective={"sense": "maximize", "running": "(0.04*p*x - 1)*E", "discount": 0.05},
            time={"horizon": 30},
        )


WORK: dict[str, Callable[[int], object]] = {
    "solve, patches": lambda count: verified(ring(count)),
    "steady, patches": lambda count: ocp.steady(ring(count)),
    "equilibria, patches": lambda count: ocp.equilibria(ring(count), controls={"E": 8}),
    "solve, rows of prices": lambda count: verified(priced(count)),
    "solve, age classes": lambda count: verified(ages(count)),
}
RATIOS = (("solve, patches", 30), ("steady, patches", 30), ("solve, rows of prices", 300))
LARGEST = (("solve, patches", 1000), ("equilibria, patches", 1000), ("solve, age classes", 300))


def run_here(name: str, count: int) -> tuple[float, float]:
    import scipy.optimize  # noqa: F401

    WORK[name](5)
    began = time.process_time()
    WORK[name](count)
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def measured(name: str, count: int) -> list[float]:
    """Seconds, and megabytes at the peak."""
    command = [sys.executable, "-m", "benchmarks.scale", name, str(count)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> int:
    met = []
    print("| work | sizes | seconds | ratio | target | |\n|---|---|---|---|---|---|")
    for name, count in RATIOS:
        large, small = (measured(name, size)[0] for size in (10 * count, count))
        met.append(large <= MOST_RATIO * small)
        cells = f"{10 * count} / {count} | {large:.2f} / {small:.2f} | {large / small:.1f}"
        print(f"| {name} | {cells} | {MOST_RATIO} | {'met' if met[-1] else 'MISSED'} |", flush=True)
    print("\n| work | size | seconds | MB | |\n|---|---|---|---|---|")
    for name, count in LARGEST:
        seconds, memory = measured(name, count)
        met.append(seconds <= MOST_SECONDS and memory <= MOST_MEGABYTES)
        cells = f"{count} | {seconds:.1f} | {memory:.0f}"
        print(f"| {name} | {cells} | {'met' if met[-1] else 'MISSED'} |", flush=True)
    return int(not all(met))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(run_here(sys.argv[1], int(sys.argv[2]))))
    else:
        sys.exit(main())
