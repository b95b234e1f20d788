"""The package against a hand-written script, run in turn; each figure is a median.

Usage: python -m benchmarks.speed [--repeats N] [--peers PYTHON] [--figure FILE]

Run it on an idle machine. Every solve gets a freshly loaded problem, so nothing compiled or
solved is carried over. Exits with 1 if a target is missed.
"""

import argparse
import compileall
import math
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

import ocp
from benchmarks import baseline
from benchmarks.accuracy import accuracy_figure, accuracy_rows, errors_of, switches_of
from ocp.direct.collocation import Engine
from ocp.model.model import Model
from ocp.solving.candidate import Candidate, Method
from ocp.solving.improvement import best_finite_plan
from ocp.solving.starts import first_solutions
from ocp.verification.residuals import Residuals
from ocp.verification.verify import verify

POINTS, CHECKED = 200, 20
# What `ocp solve` imports, with the collector as it sets it.
IMPORTS = "import ocp.cli as c; c._tune_process(); import ocp.cli.plans, ocp.solving.entry"


class Measure(NamedTuple):
    name: str
    measured: Callable[[], object]
    against: Callable[[], object]
    target: float
    count: int = 1


def verified(problem: ocp.Problem) -> ocp.Plan:
    plan = ocp.solve(problem)
    if not plan.verified:
        raise SystemExit(f"A benchmark's plan is unverified: {plan}")
    return plan


def leslie_gower(**values: float) -> ocp.Problem:
    return ocp.load("leslie-gower").with_values(values)


def exact_solve() -> None:
    plan = verified(leslie_gower())
    if errors_of(plan.objective, *switches_of(plan))[1] > 1e-7:
        raise SystemExit("The switch times are not within 1e-7.")


def sweep() -> None:
    points = ocp.sweep(leslie_gower(), {"delta": f"0.006:0.2:{POINTS}"}).points
    if not all(point.verified for point in points):
        raise SystemExit("A point of the sweep is unverified.")


@cache
def solved_once() -> Candidate:
    model = Model(leslie_gower())
    return best_finite_plan(first_solutions(model, Engine()), Engine(), Method.AUTO)


def compiled_solve() -> None:
    """A relative of a problem that has been solved shares its compiled functions, and no result."""
    verified(solved_once().residuals.model.problem.with_values(delta=0.0061))


def checks_alone() -> None:
    found = solved_once()
    for _ in range(CHECKED):
        if not verify(Residuals(found.residuals.model, found.trajectory), found.sequence).verified:
            raise SystemExit("The plan fails a check.")


def report_without_cyipopt(problem: ocp.Problem) -> None:
    """As after the README's install. cyipopt is optional, and adds a solve with each back end."""
    with patch.dict(sys.modules, cyipopt=None):
        ocp.report(problem)


def quotas() -> ocp.Problem:
    """Fifty yearly efforts, each within 15% of the one before."""
    return ocp.Problem(
        states={"x": {"rate": "0.71*x*(1 - x/80.5) - 0.04*E*x", "initial": 20, "min": 0}},
        controls={"E": {"min": 0, "max": 20, "period": 1, "history": 8}},
        constraints={"path": ["0.85*E(t - 1) <= E <= 1.15*E(t - 1)"]},
        objective={"sense": "maximize", "running": "(0.08*x - 1)*E", "discount": 0.05},
        time={"horizon": 50},
    )


def rule(name: str, tolerance: float) -> None:
    found = ocp.policy(ocp.load(name), horizon="inf")
    if found.error > tolerance * abs(found.value):
        raise SystemExit(f"A benchmark's rule is not within {tolerance:g}: {found}")


def hake(*, quick: bool) -> None:
    if not ocp.fit(ocp.load("hake"), quick=quick).verified:
        raise SystemExit("The fit to the hake is unverified.")


@cache
def noisy_rule() -> ocp.Policy:
    return ocp.policy(ocp.load("noisy-logistic"))


def many_paths() -> None:
    found = ocp.simulate(ocp.load("noisy-logistic"), policy=noisy_rule(), runs=20_000)
    if found.objective is None or abs(found.objective / noisy_rule().value - 1) > 5e-3:
        raise SystemExit("The mean of the runs is not within 0.5% of the rule's value.")


def process(*words: str) -> str:
    command = [sys.executable, *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


MEASURES = (
    Measure(
        "a verified solve / the script at 2000 intervals",
        exact_solve,
        lambda: baseline.solve(2000),
        0.1,
    ),
    *(
        Measure(
            f"the whole command, printing {what} / the script's process at 100 intervals",
            lambda flags=flags: process("-m", "ocp", "solve", "leslie-gower", *flags),
            lambda: process("-m", "benchmarks.baseline", "100"),
            2,
        )
        for what, flags in (("JSON", ["--json"]), ("tables", []))
    ),
    Measure(
        f"a point of a {POINTS}-point sweep of δ / the script at 2000 intervals",
        sweep,
        lambda: baseline.solve(2000),
        1 / 60,
        POINTS,
    ),
    # These three have no target. They show what bounds the command, a solve and a sweep.
    Measure(
        "the command's imports alone / the script's process at 100 intervals",
        lambda: process("-c", IMPORTS),
        lambda: process("-m", "benchmarks.baseline", "100"),
        math.inf,
    ),
    Measure(
        "a solve with its functions compiled / the script at 2000 intervals",
        compiled_solve,
        lambda: baseline.solve(2000),
        math.inf,
    ),
    Measure(
        "the checks alone, compiled / the script at 2000 intervals",
        checks_alone,
        lambda: baseline.solve(2000),
        math.inf,
        CHECKED,
    ),
    *(
        Measure(
            f"{command.__name__} / the script at 2000 intervals",
            lambda command=command: command(leslie_gower()),
            lambda: baseline.solve(2000),
            5,
        )
        for command in (ocp.report, report_without_cyipopt, ocp.compare)
    ),
    Measure(
        "50 yearly quotas with a limit on their change / the script at 2000 intervals",
        lambda: verified(quotas()),
        lambda: baseline.solve(2000),
        1,
    ),
    *(
        Measure(
            f"the rule of {name} for ever, to {tolerance:g} / the script at 2000 intervals",
            partial(rule, name, tolerance),
            lambda: baseline.solve(2000),
            target,
        )
        for name, tolerance, target in (
            ("gordon-schaefer", 1e-5, 2),
            ("noisy-logistic", 1e-5, 2),
            ("leslie-gower", 1e-4, 5),
        )
    ),
    Measure(
        "20,000 noisy paths under a rule / the script at 2000 intervals",
        many_paths,
        lambda: baseline.solve(2000),
        10,
    ),
    Measure(
        "the hake's estimates / the script at 2000 intervals",
        partial(hake, quick=True),
        lambda: baseline.solve(2000),
        5,
    ),
    Measure(
        "the hake's fit, with profiles and 1,000 draws / the script at 2000 intervals",
        partial(hake, quick=False),
        lambda: baseline.solve(2000),
        30,
    ),
    Measure(
        "horizon 1000 / horizon 100",
        lambda: verified(leslie_gower(horizon=1000)),
        lambda: verified(leslie_gower()),
        3,
    ),
    Measure(
        "2000 equal intervals / 200",
        lambda: ocp.solve(leslie_gower(), intervals=2000),
        lambda: ocp.solve(leslie_gower(), intervals=200),
        12,
    ),
)


# What is run, and the megabytes that it may take.
MEMORY = {
    "a rule for three states": ("ocp.policy(ocp.load('two-predators'), horizon='inf')", 2000),
}


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def ratio_rows(repeats: int) -> Iterator[tuple[str, bool]]:
    for measure in MEASURES:
        pairs = [(seconds(measure.measured), seconds(measure.against)) for _ in range(repeats)]
        own, other = (median(times) for times in zip(*pairs, strict=True))
        own /= measure.count
        met = own / other <= measure.target
        cells = [f"{own:.3f} / {other:.3f}", f"{own / other:.3g}", f"{measure.target:.3g}"]
        yield " | ".join([measure.name, *cells, "met" if met else "MISSED"]), met


def peak_memory(statement: str) -> float:
    """Of a process that runs it, in megabytes, on Linux."""
    script = f"from benchmarks.speed import *; {statement}"
    words = process("-c", f"{script}; print(open('/proc/self/status').read())").split()
    return int(words[words.index("VmHWM:") + 1]) / 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--peers", help="A Python that has GEKKO, YAPSS and Dymos.")
    parser.add_argument("--figure", type=Path, help="Where to draw error against time.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ocp.UnverifiedWarning)
    # An installed copy has its bytecode, and a checkout may not.
    compileall.compile_dir(Path(ocp.__file__).parent, quiet=1)
    # The first call of each pays for imports and for loading IPOPT.
    exact_solve()
    baseline.solve(100)
    noisy_rule()
    compiled_solve()
    ocp.report(leslie_gower())

    print("| measure | seconds | ratio | target | |\n|---|---|---|---|---|")
    passed = True
    for row, met in ratio_rows(options.repeats):
        print(f"| {row} |", flush=True)
        passed &= met
    print()
    for name, (statement, most) in MEMORY.items():
        memory = peak_memory(statement)
        print(f"{name}: {memory:.0f} MB at the peak, of {most} allowed\n", flush=True)
        passed &= memory <= most

    print("| tool | mesh | seconds | objective error | switch error |\n|---|---|---|---|---|")
    rows = list(accuracy_rows(options.repeats, options.peers))
    for tool, size, taken, surplus, error in rows:
        print(f"| {tool} | {size} | {taken:.3f} | {surplus:+.0e} | {error:.0e} |")
    if options.figure:
        accuracy_figure(rows, options.figure)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
