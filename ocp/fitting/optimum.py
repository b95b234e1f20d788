"""The best fit and its profiles, on a mesh that an independent integration confirms."""

from dataclasses import dataclass, replace

from ocp.errors import InputError, NoSolutionError
from ocp.fitting.collocation import NODES, Collocation, TrialFit
from ocp.fitting.confirmation import discrepancy
from ocp.fitting.equations import PastEquations
from ocp.fitting.likelihood import Likelihood
from ocp.fitting.profiles import Profile, traced_profiles
from ocp.fitting.search import MOST_STARTS, distinct, optima, scaled
from ocp.fitting.timeline import Timeline

# The fitted values must match the integration's to this share: at the estimate, as a plan's checks
# do, and at an interval's end well enough for its four digits.
CONFIRMED, END_CONFIRMED = 1e-6, 1e-4
# The mesh is halved at most so often, and not past this many values of the states, which take
# about a minute.
MOST_HALVINGS, MOST_VALUES = 5, 40_000
# An end that one halving does not mend is too sensitive for any mesh, and is warned of instead.
MOST_TRACINGS = 2
# A profile has found a better fit if it gains this much in the cost.
BETTER = 1e-4


@dataclass(frozen=True)
class BestFit:
    """`fits` has the distinct optima, the best first. `gap` is its difference from the integration,
    and `rough` names the quantities for which that was too great at an end of the interval.
    `repeated` says whether two starts agreed on the best of what they found."""

    program: Collocation
    fits: list[TrialFit]
    profiles: list[Profile]
    gap: float
    rough: list[str]
    repeated: bool = True


def best_fit(equations: PastEquations, seed: int, *, profiles: bool) -> BestFit:
    likelihood, line = Likelihood(equations.past.samples), Timeline.of(equations.past)
    if (values := _values(equations, line)) > MOST_VALUES:
        raise InputError(
            f"The past needs {values:,} values of the states, and a fit can take {MOST_VALUES:,}."
            " Average the observations and the series over longer periods."
        )
    program, fits = scaled(Collocation(equations, likelihood, line), seed), list[TrialFit]()
    equations, repeated, tracings = program.equations, True, 0
    for left in reversed(range(MOST_HALVINGS + 1)):
        if not (fits := distinct(program, [*filter(None, map(program.solve, fits))])):
            fits, repeated = optima(program, seed)
        if not fits:
            raise NoSolutionError(_no_fit(equations))
        last = not left or 2 * _values(equations, program.line) > MOST_VALUES
        gap = discrepancy(program, fits[0])
        if gap <= CONFIRMED or last:
            found = BestFit(program, fits, [], gap, [])
            found = _profiled(found) if profiles else found
            tracings += 1
            if last or tracings == MOST_TRACINGS or (found.gap <= CONFIRMED and not found.rough):
                break
            fits = found.fits
        program = Collocation(equations, likelihood, program.line.split(2))
    return replace(found, repeated=repeated)


def _values(equations: PastEquations, line: Timeline) -> int:
    return int(NODES.count * len(line.edges) * equations.y.numel())


def _profiled(found: BestFit) -> BestFit:
    """A profile may come upon a better fit, and all are then traced again from that."""
    program, fits = found.program, found.fits
    while True:
        profiles = traced_profiles(program, fits)
        lowest = min((trial for one in profiles for trial in one.trials), key=lambda t: t.cost)
        if lowest.cost > fits[0].cost - BETTER:
            break
        polished = program.solve(lowest) or lowest
        fits = distinct(program, [min(polished, lowest, key=lambda one: one.cost), *fits])
    rough = [
        name
        for name, one in zip(program.equations.names, profiles, strict=True)
        for end in one.ends.values()
        if end.limited and discrepancy(program, end.trial) > END_CONFIRMED
    ]
    gap = found.gap if fits is found.fits else discrepancy(program, fits[0])
    return BestFit(program, fits, profiles, gap, [*dict.fromkeys(rough)])


def _no_fit(equations: PastEquations) -> str:
    logs = any(sample.lognormal for sample in equations.past.samples)
    return (
        f"No fit was found: IPOPT converged from none of {MOST_STARTS} starts. Check that the"
        " parameters allow a stock that outlasts the catches, that the rates have a value at the"
        f" start{', and that each lognormal model is above 0' * logs}. Then give better starting"
        " values, or bounds under [fit] estimate."
    )
