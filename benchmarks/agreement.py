"""Rule against plan, over the survey's autonomous families of one and two states.

Usage: python -m benchmarks.agreement [--draws N] [--first SEED] [FAMILY ...]

The two methods share only the equations. Exits with 1 if their values differ by more than the
rule's reported error, or if either fails. Where the rule earns more than the plan, that is only a
local optimum, and the verified one of a global search takes its place.
"""

import sys
import time
import warnings
from statistics import median
from typing import NamedTuple

import ocp
from benchmarks.families import draw
from benchmarks.survey import baseline_seconds, chosen_draws
from ocp.hjb.flow import ControlledFlow
from ocp.hjb.scope import obstacle
from ocp.plain.form import timed_form

MOST_STATES = 2
# A verified plan's value is right to about this share.
PLAN_ERROR = 1e-9


class Comparison(NamedTuple):
    """`gap` is the rule's value less the plan's. It and `error` are shares of the plan's."""

    gap: float
    error: float
    met: bool
    seconds: float
    # Whether the plain solve ended in a local optimum.
    local: bool

    @property
    def agrees(self) -> bool:
        return abs(self.gap) <= self.error + PLAN_ERROR


def applies(problem: ocp.Problem) -> bool:
    small = len(problem.states) <= MOST_STATES
    return small and not obstacle(problem) and ControlledFlow.of(timed_form(problem)).autonomous


def compared(problem: ocp.Problem) -> Comparison:
    with warnings.catch_warnings(action="ignore", category=ocp.UnverifiedWarning):
        value, began = ocp.solve(problem).objective, time.process_time()
        rule = ocp.policy(problem)
        seconds, sign = time.process_time() - began, 1 if problem.sense == "maximize" else -1
        local = sign * (rule.value - value) > rule.error + PLAN_ERROR * abs(value)
        if local and (better := ocp.solve(problem, global_search=True)).verified:
            value = better.objective
    size = abs(value) or 1.0
    gap, error = (rule.value - value) / size, rule.error / size
    return Comparison(gap, error, not rule.doubts, seconds, local)


def row(name: str, found: list[Comparison], unit: float) -> str:
    cells = [name, len(found), sum(one.agrees for one in found), sum(one.met for one in found)]
    cells += [f"{median(one.error for one in found):.0e}", f"{max(o.error for o in found):.0e}"]
    cells.append(f"{max(abs(one.gap) / (one.error + PLAN_ERROR) for one in found):.2f}")
    cells.append(f"{median(one.seconds for one in found) / unit:.1f}")
    return f"| {' | '.join(map(str, cells))} |"


def main() -> int:
    families, seeds = chosen_draws(__doc__)
    unit, found = median(baseline_seconds() for _ in range(3)), []
    header = ["family", "problems", "agree", "no warning", "median error", "worst error"]
    header += ["worst gap / error", "median time"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for family in families:
        problems = [ocp.Problem(**draw(family, seed)) for seed in seeds]
        own = {problem.title: compared(problem) for problem in problems if applies(problem)}
        for title, one in own.items():
            if one.local:
                print(f"{title}: the rule earns more than the plain solve", file=sys.stderr)
            if not one.agrees:
                print(f"{title}: a gap of {one.gap:.1e} ± {one.error:.1e}", file=sys.stderr)
        if own:
            print(row(family, list(own.values()), unit), flush=True)
        found += own.values()
    if found:
        print(f"{row('all', found, unit)}\n\nTimes are in baselines of {unit:.2f} s.")
    return int(not all(one.agrees for one in found))


if __name__ == "__main__":
    sys.exit(main())
