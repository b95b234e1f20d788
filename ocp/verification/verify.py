"""The conditions that every plan of every method is held to."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.costates import check_costates
from ocp.verification.feasibility import check_bounds, check_constraints
from ocp.verification.findings import Finding, Unchecked, Verdict
from ocp.verification.legendre import check_legendre
from ocp.verification.maximum import check_maximum
from ocp.verification.periods import check_periods
from ocp.verification.residuals import Residuals
from ocp.verification.resimulation import check_resimulation
from ocp.verification.rivals import check_rivals
from ocp.verification.second_variation import check_second_variation
from ocp.verification.slivers import check_slivers
from ocp.verification.sufficiency import check_sufficiency
from ocp.verification.switching import check_switching
from ocp.verification.transversality import check_transversality

Test: TypeAlias = Callable[[Residuals, ArcSequence], Iterator[Finding]]

CONDITIONS: tuple[Test, ...] = (
    check_resimulation,
    check_bounds,
    check_constraints,
    check_costates,
    check_transversality,
    check_periods,
    check_switching,
    check_slivers,
    check_legendre,
    check_maximum,
)
# These mean nothing for a plan that fails one of the others.
FURTHER_CONDITIONS: tuple[Test, ...] = (check_second_variation, check_sufficiency, check_rivals)
# The checks sample an interval a dozen times, so none may hold more than a feature or two.
PER_FEATURE = 0.5


def verify(residuals: Residuals, sequence: ArcSequence) -> Verdict:
    """It reads the model, the polynomials and the arcs, and nothing of how they were found."""
    model, trajectory = residuals.model, residuals.trajectory
    forcing = model.forcing_until(trajectory.horizon)
    finer = trajectory.cut(forcing.resolving(trajectory.edges, PER_FEATURE))
    if finer is not trajectory:
        residuals = Residuals(model, finer)
    findings = [finding for test in CONDITIONS for finding in test(residuals, sequence)]
    if not forcing.resolved:
        reason = "the equations change with t too fast or too often to follow"
        findings.append(Unchecked("what happens between the samples", reason))
    if Verdict(tuple(findings)).verified:
        findings += [
            finding for test in FURTHER_CONDITIONS for finding in test(residuals, sequence)
        ]
    return Verdict(tuple(findings))
