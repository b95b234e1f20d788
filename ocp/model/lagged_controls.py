"""What the delays of the controls mean for the times of a plan.

A control that acts after a lag is chosen for what happens then. So its switching function jumps
one lag before the horizon and before each break. And a control that acts only after a lag does
nothing at all in the last one: it is idle there, and rests at the value nearest to 0.
"""

import casadi as ca
import numpy as np

from ocp.model.equations import column
from ocp.model.system import System
from ocp.numerics.batch import Array, Mask
from ocp.numerics.ordering import ascending, new_times

# Lags with no common measure repeat a jump without end; this many are followed (empirical).
MOST_REPEATS = 60


class ControlLags:
    """`lags` has each one once, and `waits` the time until each control first has any effect.

    `leads` has the time until the controls reach each limit, through delayed states too.
    An `endless` plan goes on past its last edge, so that nothing jumps or is idle because of it.
    """

    def __init__(self, system: System, lags: Array, bounds: Array, *, endless: bool) -> None:
        self._endless = endless
        late = {k: j for k, j in system.equations.lagged_controls.items() if lags[k]}
        self.lags, self.waits = ascending(lags[list(late)]), np.zeros(system.m)
        for control in set(late.values()):
            if not ca.depends_on(system.lagrangian, system.u[control]):
                self.waits[control] = min(lags[k] for k, j in late.items() if j == control)
        for state, control in system.ramps if lags.any() else ():
            if bounds[0, control] <= 0 <= bounds[1, control]:
                self.waits[control] = _wait_of_ramp(system, lags, state, control)
        self.leads = np.zeros(len(system.limits))
        if lags.any():
            from ocp.model.leads import exact_lags, limit_leads

            self.leads[:] = limit_leads(system, exact_lags(lags.tolist()))
            self.leads *= lags.max()
        self._steps = ascending(self.lags, self.leads[self.leads > 0], self.waits[self.waits > 0])
        # Whether H or the algebraic equations tie controls of different times.
        self.coupled = False
        for lag in self.lags:
            own = column(system.lagged[k] for k in late if lags[k] == lag)
            others = column([system.u, *(system.lagged[k] for k in late if lags[k] != lag)])
            self.coupled |= ca.depends_on(ca.gradient(system.lagrangian, own), others)
            if ca.depends_on(system.residuals, own):
                self.coupled |= ca.depends_on(system.residuals, others)
                self.coupled |= ca.depends_on(ca.gradient(system.lagrangian, system.z), others)

    def __bool__(self) -> bool:
        return bool(len(self.lags))

    def with_breaks(self, breaks: Array, end: float) -> Array:
        """The equations' own breaks, and the other times at which a switching function jumps.

        Where controls are `coupled`, a jump in one passes to those a lag before and after it.
        """
        if not len(self._steps):
            return breaks
        sources = np.append(breaks, [0.0] if self._endless else [0.0, end])
        if self.coupled:
            return self._echoes(sources, breaks, end)
        return np.union1d(breaks, new_times(sources[:, None] - self._steps, breaks, end))

    def tied_to(self, end: float) -> Array:
        """The times at which H may jump because the plan ends, and which move with that end."""
        return self._echoes(np.array([end]), np.zeros(0), end)

    def _echoes(self, sources: Array, known: Array, end: float) -> Array:
        """The known times, and those any number of lags before and after the sources."""
        found, newest, steps = known, sources, np.append(-self._steps, self._steps)
        while len(newest) and len(found) <= len(known) + MOST_REPEATS:
            newest = new_times(newest[:, None] + steps, found, end)
            found = np.union1d(found, newest)
        return found

    def idle(self, edges: Array) -> Mask:
        """For each interval and control, whether its effect would come after the last edge."""
        return _too_late(edges, self.waits) & (not self._endless)

    def out_of_reach(self, edges: Array) -> Mask:
        """For each interval and limit, whether its controls would reach it after the last edge."""
        return _too_late(edges, self.leads) & (not self._endless)

    def resting(self, controls: Array, edges: Array, bounds: Array) -> Array:
        """Values shaped (..., intervals, controls), with those that are idle at rest."""
        return np.where(self.idle(edges), np.clip(0, *bounds), controls)


def _wait_of_ramp(system: System, lags: Array, state: int, control: int) -> float:
    """The rate of a state that is read only after a lag is idle too; at rest it breaks no bound."""
    others = [system.rates[i] for i in range(system.n) if i != state]
    ends = [system.terminal, system.end_excess[: system.final_count, 0]]
    read = column([*others, system.running, system.residuals, system.path, *ends])
    columns = np.array(system.equations.lagged_columns)
    own = lags[(columns == state) | (columns == system.columns.u.start + control)]
    now = ca.depends_on(read, column([system.x[state], system.u[control]]))
    return 0.0 if now or not len(own) else float(own.min())


def _too_late(edges: Array, waits: Array) -> Mask:
    middles = (edges[:-1, None] + edges[1:, None]) / 2
    return np.asarray((waits > 0) & (middles + waits > edges[-1]))
