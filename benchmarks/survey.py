"""Seeded problems of many families, each solved with no option and set against a rival search.

Usage: python -m benchmarks.survey [--draws N] [--first SEED] [FAMILY ...]

Times are processor time, as ratios to benchmarks/baseline.py on 2000 intervals in the same run.
Exits with 1 if a target is missed.
"""

import argparse
import math
import sys
import time
import warnings
from collections import Counter
from enum import StrEnum
from statistics import median
from typing import NamedTuple

import ocp
from benchmarks import baseline
from benchmarks.families import FAMILIES, draw
from benchmarks.rival import rival_value

BASELINE_INTERVALS, PROBLEMS_PER_BASELINE = 2000, 20
# A rival must lead by this share, which is well above the error of its own integration. A value
# near 0 is measured against this share of the unit of money.
MARGIN, LEAST_VALUE = 1e-5, 1e-3
# The targets: the share verified, and the median and the worst time in baselines.
VERIFIED_SHARE, MEDIAN_RATIO, WORST_RATIO = 0.98, 1, 25


class Outcome(StrEnum):
    """A plan that the rival beats counts only as beaten, even if it is verified."""

    VERIFIED = "verified"
    UNVERIFIED = "unverified"
    FAILED = "failed"
    BEATEN = "beaten"


class Trial(NamedTuple):
    """`lead` is the rival's over the plan, as a share."""

    outcome: Outcome
    seconds: float
    lead: float
    remark: str


def trial(family: str, seed: int) -> Trial:
    tables = draw(family, seed)
    problem, began = ocp.Problem(**tables), time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=ocp.UnverifiedWarning):
            plan = ocp.solve(problem)
    except ocp.OcpError as error:
        return Trial(Outcome.FAILED, time.process_time() - began, -math.inf, str(error))
    seconds, rival = time.process_time() - began, rival_value(tables, seed)
    size = max(abs(plan.objective), LEAST_VALUE * tables["parameters"]["money"])
    lead = (rival - plan.objective) / size
    if lead > MARGIN:
        state = "verified" if plan.verified else "unverified"
        return Trial(Outcome.BEATEN, seconds, lead, f"{plan.objective:.8g} ({state}) < {rival:.8g}")
    outcome = Outcome.VERIFIED if plan.verified else Outcome.UNVERIFIED
    return Trial(outcome, seconds, lead, plan.warning or "; ".join(plan.doubts))


def baseline_seconds() -> float:
    began = time.process_time()
    baseline.solve(BASELINE_INTERVALS)
    return time.process_time() - began


def row(name: str, trials: list[Trial], unit: float) -> str:
    """The last column shows how near the rival comes, and so what it could have exposed."""
    counts, ratios = Counter(one.outcome for one in trials), [one.seconds / unit for one in trials]
    cells = [name, *(counts[outcome] for outcome in Outcome)]
    cells += [f"{median(ratios):.2f}", f"{max(ratios):.1f}"]
    cells.append(f"{-median(one.lead for one in trials):.0e}")
    return f"| {' | '.join(map(str, cells))} |"


def survey(families: list[str], seeds: range) -> bool:
    """Print the table, and tell whether every target is met."""
    # Loading the libraries is no part of any one problem's time.
    ocp.solve(ocp.load("gordon-schaefer"))
    units, found = [], {family: [] for family in families}
    for index, (family, seed) in enumerate((one, seed) for one in families for seed in seeds):
        if index % PROBLEMS_PER_BASELINE == 0:
            units.append(baseline_seconds())
        found[family].append(one := trial(family, seed))
        if one.remark:
            print(f"{family}/{seed}: {one.outcome}. {one.remark}", file=sys.stderr)
    unit, trials = median(units), [one for own in found.values() for one in own]
    header = ["family", *Outcome, "median time", "worst time", "rival's median shortfall"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for name, own in {**found, "all": trials}.items():
        print(row(name, own, unit))
    print(f"\nTimes are in baselines of {unit:.2f} s.")
    counts, ratios = Counter(one.outcome for one in trials), [one.seconds / unit for one in trials]
    sound = not counts[Outcome.FAILED] and not counts[Outcome.BEATEN]
    quick = median(ratios) <= MEDIAN_RATIO and max(ratios) <= WORST_RATIO
    return sound and quick and counts[Outcome.VERIFIED] >= VERIFIED_SHARE * len(trials)


def chosen_draws(description: str) -> tuple[list[str], range]:
    """The families and the seeds that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--draws", type=int, default=4, help="problems of each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    if unknown := set(given.families) - set(FAMILIES):
        parser.error(f"there is no family {min(unknown)}. Choose from {', '.join(FAMILIES)}.")
    if given.draws < 1 or given.first < 0:
        parser.error("--draws must be at least 1, and --first at least 0.")
    return given.families or list(FAMILIES), range(given.first, given.first + given.draws)


def main() -> int:
    return int(not survey(*chosen_draws(__doc__)))


if __name__ == "__main__":
    sys.exit(main())
