"""Many runs, as sentences and tables."""

from collections.abc import Iterator

import numpy as np

from ocp.output.tables.many import abridgement_of
from ocp.output.tables.simulation import policy_text
from ocp.output.tables.table import Table, amount, moment, number, round_up
from ocp.readout.sample import sample
from ocp.trials.record import LEVELS
from ocp.trials.result import Trials
from ocp.trials.summary import standard_error

# Scenarios are listed up to this number; outcomes.csv has all of them.
MOST_SCENARIOS = 20
# The risk is also shown up to these shares of the sampled time, each raised to a round length.
EARLIER = (0.08, 0.2, 0.4)


def trials_title(found: Trials) -> str:
    runs = f"{found.runs:,} run{'s' * (found.runs > 1)}"
    over = (
        f" of {found.scenarios:,} scenario{'s' * (found.scenarios > 1)}" if found.scenarios else ""
    )
    policy = policy_text(found.policy, found.decisions)
    return f"{runs}{over}{f' with {policy}' * bool(policy)}"


def describe_trials(found: Trials) -> Iterator[str | Table]:
    if found.problem.title:
        yield found.problem.title
    seeded = "" if found.random_seed is None else f", from the random seed {found.random_seed}"
    yield trials_title(found) + seeded
    if found.objective is not None:
        error = found.objective_error
        known = "" if error is None else f" ± {_rough(error)} (standard error)"
        yield f"Mean objective: {amount(found.objective, 7)}{known}"
    bias = (
        ""
        if found.step_error is None
        else f"; its bias is put at {amount(found.step_error, 1)} or less"
    )
    yield f"Method: {found.method}, with a step of {number(found.step, 3)}{bias}"
    yield _spread(found)
    if found.risk:
        yield _risks(found)
    if found.scenarios and 1 < found.scenarios <= MOST_SCENARIOS:
        yield _scenarios(found, found.scenarios)
    yield from (f"\n{note}" for note in found.notes)
    yield from abridgement_of(found.problem)


def _rough(error: float) -> str:
    """To two digits, and 590 rather than 5.9e+02."""
    return amount(float(number(error, 2)))


def _time(found: Trials, index: int) -> str:
    return f"t = {moment(found.t[index], 6, found.problem.start)}"


def _spread(found: Trials) -> Table:
    rows = []
    if found.objective is not None and found.objective_quantiles:
        rows.append(
            ["objective", *map(amount, (found.objective, *found.objective_quantiles.values()))]
        )
    for name in sample(found.means):
        values = (found.means[name], *found.quantiles[name].values())
        rows.append([f"{name} at {_time(found, -1)}", *(amount(one[-1]) for one in values)])
    return Table("Means and quantiles", ["", "mean", *(f"{p:.0%}" for p in LEVELS)], rows)


def _risks(found: Trials) -> Table:
    since = found.t - found.t[0]
    nearest = {int(np.abs(since - round_up(share * since[-1])).argmin()) for share in EARLIER}
    places = sorted(nearest - {len(since) - 1})
    rows = [
        [
            name,
            f"{amount(risk.level)} ({risk.reason})",
            *(_percent(risk.so_far[place]) for place in places),
            _percent(risk.probability) + (f" ± {_percent(risk.error)}" if risk.error else ""),
            _percent(risk.now[-1]),
        ]
        for name, risk in ((name, found.risk[name]) for name in sample(found.risk))
    ]
    times = [f"by {_time(found, place)}" for place in (*places, -1)]
    title = "Risk of falling below a level (--below STATE=LEVEL names another)"
    return Table(title, ["", "level", *times, f"below it at {_time(found, -1)}"], rows)


def _percent(share: float) -> str:
    return f"{100 * share:.2f}%"


def _scenarios(found: Trials, count: int) -> Table:
    """Each outcome is the mean over a scenario's runs."""
    columns = {"label": list(found._labels)} if found._labels else {}
    for name in sample(found._outcomes, 2):
        means = np.reshape(found._outcomes[name], (-1, count)).mean(axis=0)
        columns[name] = list(map(amount, means))
    if found.objectives is not None and found.random_seed is not None and found.runs > count:
        errors = (standard_error(found.objectives[row::count], 1) for row in range(count))
        columns["objective's standard error"] = [_rough(error or 0) for error in errors]
    return Table("Means by scenario", list(columns), list(zip(*columns.values(), strict=True)))
