"""One simulated path, as sentences and a table."""

from collections.abc import Iterator

from ocp.dynamics.flow import clock
from ocp.dynamics.simulation import Simulation
from ocp.numerics.batch import Array
from ocp.numerics.extremes import greatest, least
from ocp.output.tables.many import abridgement_of, summarised
from ocp.output.tables.table import Table, amount, number
from ocp.readout.sample import long_sets, outside, sample, span


def describe_simulation(run: Simulation) -> Iterator[str | Table]:
    if run.problem.title:
        yield run.problem.title
    if run.objective is not None:
        yield f"Objective: {amount(run.objective, 9)}"
    parts = (_courses(run, part) for part in (run.states, run.algebraics, run.controls))
    rows = [(name, *map(amount, row)) for name, row in summarised(*parts).items()]
    ends = (f"at t = {clock(run.problem, t - run.t[0])}" for t in run.t[[0, -1]])
    yield Table(policy_title(run), ("", *ends, "least", "greatest"), rows)
    yield from (f"\n{note}" for note in run.notes)
    yield from abridgement_of(run.problem)


def _courses(run: Simulation, part: dict[str, Array]) -> dict[str, tuple[float, ...]]:
    """The ends and the extremes, which are sought between the samples wherever they are shown."""
    rows = {name: (each[0], each[-1], each.min(), each.max()) for name, each in part.items()}
    shown = set(sample(part))
    for members in long_sets(part):
        shown |= {min(members, key=lambda name: rows[name][2])}
        shown |= {max(members, key=lambda name: rows[name][3])}
    return rows | {name: (*rows[name][:2], *_extremes(run, name, part[name])) for name in shown}


def _extremes(run: Simulation, name: str, samples: Array) -> tuple[float, float]:
    def curve(t: Array) -> Array:
        return samples if t is run.t else run[name](t)

    return least(curve, run.t), greatest(curve, run.t)


def policy_text(controls: dict[str, str], decisions: dict[str, float]) -> str:
    texts = controls | {name: number(value) for name, value in decisions.items()}
    sets, words = long_sets(texts), []
    for members in sets:
        first, last = (f"{name} = {texts[name]}" for name in (members[0], members[-1]))
        alike = len({texts[name] for name in members}) == 1
        words.append(f"{span(members)} = {texts[members[0]]}" if alike else f"{first}, ..., {last}")
    return ", ".join([*words, *(f"{name} = {texts[name]}" for name in outside(texts, sets))])


def policy_title(run: Simulation) -> str:
    policy = policy_text(run.policy, run.decisions)
    return f"Simulation with {policy}" if policy else "Simulation"
