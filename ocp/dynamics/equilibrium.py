"""The equilibria at constant controls, and their stability."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.display import Displayed, Plotted, brief
from ocp.dynamics.arguments import require_names, require_problem
from ocp.dynamics.controls import Given, held_constant
from ocp.dynamics.rest import RestProblem, balances_of, require_constant_in_time, threshold_remarks
from ocp.dynamics.search import find_equilibria, random_starts
from ocp.dynamics.spectrum import linearisation, require_few_states, require_roots
from ocp.dynamics.stability import EquilibriumType, classify, hurwitz_determinants
from ocp.errors import InputError
from ocp.interrupts import interruptible
from ocp.numerics.batch import Array
from ocp.numerics.delay_roots import Roots
from ocp.numerics.multistart import DECADES, distinct, start_count, without_continua
from ocp.numerics.nonlinear import ROUNDING, TrialPoints, error_bound
from ocp.problem.messages import listing
from ocp.problem.notes import noise_notes
from ocp.problem.problem import Problem
from ocp.readout.sample import MANY

if TYPE_CHECKING:
    from ocp.dynamics.lyapunov import Volterra

# Shared between two rounds of the search (empirical).
STARTS = 1200
# A value within its error of 0 becomes 0 if the relative residuals then stay this near rounding.
SNAP_RESIDUAL = 1e-13
# A value below this share of its nominal size cannot be told from 0: a few machine epsilons.
NEAR_ZERO = ROUNDING / 10
# Beyond this many states, the polynomial's coefficients lose too many digits to be of use.
POLYNOMIAL_DEGREE = 10
# The linear programme for a Volterra function is dense, and samples say little of a larger space.
MOST_VOLTERRA_STATES = 100


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Displayed):
    """`stable` is true only if every root is clearly left of the imaginary axis.

    `jacobian` has the algebraic variables eliminated, and `delayed` has the matrix of each
    delay. `polynomial` runs from the highest power down; it and the Routh-Hurwitz determinants
    `hurwitz` are None with delays. `isolated` is false for a point that stands for a continuum.
    """

    states: dict[str, float]
    algebraics: dict[str, float]
    jacobian: Array
    delayed: dict[float, Array]
    polynomial: Array | None
    hurwitz: Array | None
    eigenvalues: Roots
    type: str
    stable: bool
    isolated: bool = True
    lyapunov: "Volterra | None" = None

    def to_dict(self) -> dict[str, Any]:
        arrays = {
            key: value.tolist() for key, value in vars(self).items() if hasattr(value, "tolist")
        }
        return (
            vars(self)
            | arrays
            | {
                "delayed": [
                    {"lag": lag, "jacobian": each.tolist()} for lag, each in self.delayed.items()
                ],
                "eigenvalues": [[root.real, root.imag] for root in self.eigenvalues.tolist()],
                "lyapunov": self.lyapunov and self.lyapunov.to_dict(),
            }
        )

    def __repr__(self) -> str:
        return f"<Equilibrium {brief(self.states | self.algebraics)}: {self.type}>"


@dataclass(frozen=True, repr=False)
class Equilibria(Plotted):
    """Those with the most species present come first, and among them the stable ones.

    In `problem`, the `decisions` have become parameters.
    """

    problem: Problem
    controls: dict[str, float]
    equilibria: tuple[Equilibrium, ...]
    search: str
    decisions: dict[str, float] = field(default_factory=dict)

    @property
    def notes(self) -> tuple[str, ...]:
        return noise_notes(self.problem)

    def to_dict(self) -> dict[str, Any]:
        listed = [each.to_dict() for each in self.equilibria]
        given = {"controls": self.controls, "decisions": self.decisions}
        return given | {"equilibria": listed, "search": self.search, "notes": list(self.notes)}

    def __repr__(self) -> str:
        given = self.controls | self.decisions
        held = f" at {brief(given)}" if given else ""
        types = listing((each.type for each in self.equilibria), most=6)
        return f"<Equilibria{held}: {types or 'none found'}>"


@np.errstate(all="ignore")
@interruptible()
def equilibria(
    problem: Problem,
    controls: Given | None = None,
    *,
    lyapunov: bool = False,
    region: Mapping[str, tuple[float | str, float | str]] | None = None,
) -> Equilibria:
    """The equilibria within the bounds of the states that a search finds, at constant controls.

    `controls` gives each decision a value too.
    With `lyapunov`, look for a Volterra function about each that is not unstable. `region`
    gives the range of any state over which it is tested.
    """
    require_problem(problem)
    if region is not None:
        require_names("region", region, "(FROM, TO)")
    problem, levels, decisions = held_constant(problem, controls)
    rest = RestProblem(problem)
    require_constant_in_time(rest, balances_of(rest.equations), "equilibria")
    if region and not lyapunov:
        raise InputError(
            "A region says where to test a Lyapunov function. Add the lyapunov option."
        )
    require_roots(problem)
    if lyapunov:
        job = "A Volterra function is sought"
        require_few_states(problem, MOST_VOLTERRA_STATES, job, "Leave out the lyapunov option")
    typical = np.concatenate([rest.nominal[: rest.controls.start], list(levels.values())])
    count = start_count(STARTS, rest.size)
    roots = _search(rest, typical, count)
    roots, isolated = without_continua(rest.system, roots, typical)
    errors = _root_error(rest, roots)
    found = [_analysed(rest, *each) for each in zip(roots.points, errors, strict=True)]
    if not isolated.all():
        # A continuum's ends lie on an edge, where they are regular roots of fewer equations.
        found = [
            replace(each, isolated=not EquilibriumType(each.type).has_root_on_axis)
            for each in found
        ]
    account = _account(rest, typical, count)
    if lyapunov:
        found = _with_lyapunov(rest, found, roots.points, region or {})
        account += (
            " A Volterra function was sought at each point that is not unstable, is not negative "
            f"and lies in the region: {sum(bool(each.lyapunov) for each in found)} of {len(found)}."
        )
    return Equilibria(problem, levels, tuple(sorted(found, key=_rank)), account, decisions)


def _with_lyapunov(
    rest: RestProblem,
    found: list[Equilibrium],
    points: Array,
    region: Mapping[str, tuple[float | str, float | str]],
) -> list[Equilibrium]:
    from ocp.dynamics.lyapunov import read_region, volterra

    ranges = read_region(rest.problem, region)
    return [
        replace(each, lyapunov=volterra(rest, point, ranges))
        if each.stable or EquilibriumType(each.type) is EquilibriumType.NON_HYPERBOLIC
        else each
        for each, point in zip(found, points, strict=True)
    ]


def _search(rest: RestProblem, typical: Array, count: int) -> TrialPoints:
    """Search about the typical sizes, then again about the sizes of what was found."""

    def around(centre: Array, seed: int) -> TrialPoints:
        starts = random_starts(rest, centre, count // 2, seed)
        starts[:, rest.controls] = typical[rest.controls]
        roots = find_equilibria(rest.system, rest, starts)
        return roots[distinct(roots.points)]

    roots = around(typical, 0)
    roots += around(rest.sizes_among(roots.points) / 2, 1)
    # Where two equilibria meet at an edge, the one inside differs from the other by rounding.
    snapped = np.where(np.abs(roots.points) < _root_error(rest, roots), 0, roots.points)
    residuals, sizes, _ = rest.system.evaluate(snapped)
    same = (np.abs(residuals) <= SNAP_RESIDUAL * sizes).all(axis=1, keepdims=True)
    roots = replace(roots, points=np.where(same, snapped, roots.points))
    return roots[distinct(roots.points)]


def _root_error(rest: RestProblem, roots: TrialPoints) -> Array:
    """How far rounding may have moved each root. Beside 0, that depends on the usual sizes."""
    beside_zero = NEAR_ZERO * np.abs(rest.nominal) * ~rest.is_control
    return error_bound(rest.system, roots) + (np.abs(roots.points) < beside_zero) * beside_zero


def _analysed(rest: RestProblem, point: Array, error: Array) -> Equilibrium:
    linear = linearisation(rest, point, rest.data)
    roots, random = linear.roots(), np.random.default_rng(0)
    nearby = [
        each * (1 + ROUNDING * random.uniform(-1, 1, len(each))) for each in (point, rest.data)
    ]
    perturbed = linearisation(rest, nearby[0] + error, nearby[1])
    kind = classify(roots, perturbed.roots(), delayed=bool(linear.delayed))
    rounding = np.abs(linear.present) < np.abs(linear.present - perturbed.present)
    polynomial = None
    if not linear.delayed and 0 < len(roots) <= POLYNOMIAL_DEGREE:
        polynomial = np.poly(roots).real.astype(float)
    return Equilibrium(
        states=rest.named(rest.states, point),
        algebraics=rest.named(rest.algebraics, point),
        jacobian=np.where(rounding, 0, linear.present) + 0.0,
        delayed=linear.delayed,
        polynomial=polynomial,
        hurwitz=None if polynomial is None else hurwitz_determinants(polynomial),
        eigenvalues=roots,
        type=kind.value,
        stable=kind.stable,
    )


def _rank(equilibrium: Equilibrium) -> tuple[int, bool, list[float]]:
    values = list(equilibrium.states.values())
    return values.count(0), not equilibrium.stable, values


def _account(rest: RestProblem, typical: Array, count: int) -> str:
    edges = np.where(np.eye(rest.size, dtype=bool), 0, typical)[rest.states]
    undefined = np.isnan(rest.system.residuals(edges).sum(axis=1)).tolist()
    lost = [
        f"{state.name} = 0"
        for state, bad in zip(rest.problem.states, undefined, strict=True)
        if bad
    ]
    account = (
        f"Newton's method ran from {count} starts, up to {max(DECADES)} powers of ten either "
        "side of the initial values, with species extinct and states on their bounds in turn. "
        "That is a search, not a proof that there are no other equilibria."
    )
    if lost:
        places = " and at ".join(
            lost if len(lost) <= MANY else [lost[0], f"{len(lost) - 1:,} more edges"]
        )
        account += f" The equations are undefined at {places}, so none is listed there."
    return " ".join([account, *threshold_remarks(rest, balances_of(rest.equations))])
