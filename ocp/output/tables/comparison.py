"""A comparison of methods in tables."""

from collections.abc import Iterator

from ocp.output.tables.many import abridgement_of
from ocp.output.tables.plan import steady_state_text, time_text
from ocp.output.tables.table import Table, amount, assignments
from ocp.plan.plan import Plan
from ocp.problem.notes import noise_notes
from ocp.readout.sample import sample
from ocp.solving.comparison import Comparison, Run

_HEADER = ("method", "objective", "gap", "switch gap", "verified", "seconds")
# More switch times than these cannot be compared by eye; the switch gap covers them all.
MOST_SWITCHES = 8


def run_label(plan: Plan) -> str:
    return "indirect" if plan.method == "indirect" else f"direct, {plan.backend}, {plan.solver}"


def describe_comparison(comparison: Comparison) -> Iterator[str | Table]:
    rows = [[run_label(run.plan), *_cells(run)] for run in comparison.runs]
    rows += [[f"{n} equal intervals", *_cells(run)] for n, run in comparison.meshes.items()]
    yield Table(f"Methods (gaps are from: {run_label(comparison.reference)})", _HEADER, rows)
    for way, reason in comparison.skipped.items():
        yield f"Not run ({way}): {reason}"
    if comparison.reference.decisions:
        yield _decisions(comparison)
    if comparison.reference.arcs:
        yield _switch_times(comparison)
    yield _policies(comparison)
    if steady := steady_state_text(comparison.reference):
        yield "\n" + steady
    yield from noise_notes(comparison.reference.problem)
    yield from abridgement_of(comparison.reference.problem)


def describe_run(run: Run) -> Iterator[Table]:
    yield Table("", _HEADER, [[run_label(run.plan), *_cells(run)]])


def _cells(run: Run) -> list[str]:
    return [
        amount(run.plan.objective, 12),
        f"{run.gap:.1e}",
        "other arcs" if run.switch_gap is None else f"{run.switch_gap:.1e}",
        "yes" if run.plan.verified else "no",
        f"{run.seconds:.2f}",
    ]


def _decisions(comparison: Comparison) -> Table:
    rows = [
        [name, run_label(run.plan), amount(run.plan.decisions[name], 12)]
        for name in comparison.reference.decisions
        for run in comparison.runs
    ]
    return Table("Decisions", ["decision", "method", "value"], rows)


def _switch_times(comparison: Comparison) -> Table:
    rows = [
        [name, run_label(run.plan), _sequence(run.plan, name)]
        for name in sample(comparison.reference.arcs)
        for run in comparison.runs
    ]
    return Table("Switch times", ["control", "method", "arcs"], rows)


def _sequence(plan: Plan, control: str) -> str:
    *ending, last = plan.arcs[control]
    steps = [f"{arc.kind} to {time_text(plan, arc.end, 9)}" for arc in ending]
    if len(steps) > MOST_SWITCHES:
        steps[MOST_SWITCHES // 2 : -MOST_SWITCHES // 2] = [
            f"{len(steps) - MOST_SWITCHES} more arcs"
        ]
    return ", ".join([*steps, last.kind])


def _policies(comparison: Comparison) -> Table:
    plan, constant = comparison.reference, comparison.constant
    rows = [["the optimal plan", amount(plan.objective, 8)]]
    if constant is not None:
        policy = f"the best constant effort, {assignments(constant['controls'])}"
        rows.append([policy, amount(constant["objective"], 8)])
    if plan.steady_state is not None and plan.problem.discount > 0:
        formula = "the steady-state formula, profit / discount (starts there, runs for ever)"
        rows.append([formula, amount(plan.steady_state.present_value, 8)])
    return Table("Value of each policy", ["policy", "objective"], rows)
