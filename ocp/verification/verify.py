"""The conditions that every plan of every method is held to."""

from collections.abc import Callable, Iterator

from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.costates import check_costates
from ocp.verification.feasibility import check_bounds, check_constraints
from ocp.verification.findings import Check, Finding, Unchecked, Verdict
from ocp.verification.legendre import check_legendre
from ocp.verification.residuals import Residuals
from ocp.verification.resimulation import check_resimulation
from ocp.verification.switching import check_pulses, check_switching
from ocp.verification.transversality import check_transversality

CONDITIONS: tuple[Callable[[Residuals, ArcSequence], Iterator[Finding]], ...] = (
    check_resimulation,
    check_bounds,
    check_constraints,
    check_costates,
    check_transversality,
    check_switching,
    check_legendre,
    check_pulses,
)


def verify(residuals: Residuals, sequence: ArcSequence) -> Verdict:
    """It reads the model, the polynomials and the arcs, and nothing of how they were found."""
    findings = [finding for condition in CONDITIONS for finding in condition(residuals, sequence)]
    return Verdict(
        tuple(finding for finding in findings if isinstance(finding, Check)),
        tuple(finding for finding in findings if isinstance(finding, Unchecked)),
    )
