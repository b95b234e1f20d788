"""Where on a mesh each limit is imposed, and where something else keeps it."""

import numpy as np

from ocp.direct.closed_periods import closed_periods
from ocp.direct.closures import closures
from ocp.direct.mesh import Mesh
from ocp.direct.shutdowns import shutdowns
from ocp.model.model import Model
from ocp.numerics.batch import Mask
from ocp.trajectory.pinches import own_limits
from ocp.trajectory.trajectory import Trajectory


class ImposedLimits:
    """At each point, a limit is `held` as an equality or `waived` in favour of another row.

    On each interval, it is `needless` if it has lapsed or a closed period keeps it, and `closing`
    if the interval ends in its point mass, should it bind there.
    """

    def __init__(self, model: Model, mesh: Mesh, guess: Trajectory) -> None:
        self.closures = list(closures(model, mesh.edges, guess))
        self.shutdowns = list(shutdowns(model, mesh.edges))
        self.closed_periods = list(closed_periods(model, mesh.edges))
        self.needless = model.lapsed(mesh.edges)
        for closed in self.closed_periods:
            self.needless[closed.intervals] |= closed.waived
        # Imposed at the edges alone, a limit that is only touched has its point masses there.
        self._on_edges = model.watched if mesh.imposes_arcs else []
        renewals, renewed = model.renewals.among(mesh.edges)
        self.closing = np.zeros((mesh.count, len(model.system.limits)), dtype=bool)
        self.closing[renewed - 1] = renewals.massive[0]
        self.closing[-1] = self.closing[:, self._on_edges] = True
        held, waived = _on_arcs(model, mesh)
        repeated = self._repeated(model, mesh, held)
        self.held, self.waived = (held | model.system.equalities) & ~repeated, waived | repeated

    def _repeated(self, model: Model, mesh: Mesh, held: Mask) -> Mask:
        """Where a limit's row would only say again what another row or a bound says."""
        stepwise = np.array([limit.stepwise for limit in model.system.limits], dtype=bool)
        repeated = np.zeros_like(held) | stepwise
        repeated[..., self._on_edges] = True
        repeated[:, -1] &= ~self.closing
        for _, control in model.system.ramps:
            # Beside a limit that is held, one that coincides with it would leave no interior.
            own = own_limits(model.system, control, order=1)
            repeated[..., own] |= held[..., own].any(axis=-1, keepdims=True) & ~held[..., own]
        for closure in self.closures:
            repeated[..., closure.limits] |= np.isfinite(closure.points(mesh)[0])[..., None]
        for shut in self.shutdowns:
            repeated[shut.intervals, :, shut.limit] = True
        return np.asarray(repeated | self.needless[:, None])


def _on_arcs(model: Model, mesh: Mesh) -> tuple[Mask, Mask]:
    """The points that the mesh's arcs hold on each limit, and those just before that they free."""
    active = mesh.modes[:, model.m :] > 0
    held = np.repeat(active[:, None], mesh.degree, axis=1)
    waived = np.zeros_like(held)
    pure = np.array([limit.order > 0 for limit in model.system.limits], dtype=bool)
    held[:-1, -1] |= active[1:] & pure
    waived[:-1, -1] = active[1:] & ~held[:-1, -1] & mesh.joined[:-1].any(axis=1, keepdims=True)
    return held, waived
