"""The collocation equations of `extremal` and the conditions of `boundary`, as sparse rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ocp.indirect.delayed_masses import DRIFT, LEVEL, SPEED, DelayedJumps
from ocp.indirect.delayed_nodes import (
    Expansion,
    Linearisation,
    RegimeFunctions,
    scaled_rows,
    stacked,
)
from ocp.indirect.delayed_renewals import DelayedRenewals
from ocp.model.ends import end_terms
from ocp.model.model import Tail
from ocp.model.regime import Regime
from ocp.numerics.batch import Indices
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import point_masses


@dataclass(frozen=True)
class DelayedConditions:
    """For each phase its regime and functions, and for each switch its continuous control
    and its reversing limit."""

    sequence: ArcSequence
    regimes: list[Regime]
    functions: list[RegimeFunctions]
    continuous: list[int | None]
    reversing: list[int | None]
    renewed: DelayedRenewals | None

    def rows(
        self, at: Linearisation, junctions: Indices, jumps: DelayedJumps | None
    ) -> tuple[Expansion, Expansion]:
        """Those of the collocation and of the boundary. `junctions` are the knots' edges."""
        firsts = junctions * at.nodes.count
        boundary = [*self._junctions(at, firsts), *self._ends(at)]
        boundary += self._contacts(at, firsts, jumps) if jumps else []
        steps = self._steps(at, jumps)
        if self.renewed:
            edges, renewing, slackness = self.renewed.rows(at, junctions)
            every = np.arange(len(steps.values)).reshape(len(at.edges) - 2, -1)
            steps = stacked([steps.rows(np.delete(every, edges - 1, axis=0).ravel()), renewing])
            boundary.append(slackness)
        return stacked([steps, *self._collocation(at, firsts)]), stacked(boundary)

    def _steps(self, at: Linearisation, jumps: DelayedJumps | None) -> Expansion:
        """At each inner edge, the step in (x, costates) that no point mass explains."""
        values = at.iterate.values
        y = np.arange(values.size).reshape(values.shape)[..., at.model.columns.differential]
        steps = at.unknowns(y[1:, 0].ravel()).less(at.unknowns(y[:-1, -1].ravel()))
        return steps.less(jumps.steps()) if jumps else steps

    def _collocation(self, at: Linearisation, firsts: Indices) -> Iterator[Expansion]:
        """Y_i - Y_1 - h sum_j a_ij flow_j = 0, and the nodes' own equations."""
        phases = zip(self.functions, firsts, firsts[1:], strict=False)
        found = stacked([at.evaluate(own.dynamics, np.arange(a, b)) for own, a, b in phases])
        numbers = np.arange(found.values.size).reshape(at.iterate.values.shape)
        both, widths = at.model.columns.differential, np.diff(at.edges)
        y = numbers[..., both]
        yield found.rows(numbers[..., both.stop :].ravel())

        flow = found.rows(y.ravel())
        block = sparse.kron(at.nodes.integrals[1:], sparse.identity(both.stop), format="csr")
        integrals = sparse.kron(sparse.identity(len(widths)), block, format="csr")
        interval = np.arange(len(widths)).repeat(block.shape[0])
        means, stretch = integrals @ flow.values, at.by_edges[interval + 1] - at.by_edges[interval]
        jacobian = scaled_rows(widths[interval], integrals @ flow.jacobian)
        gained = Expansion(widths[interval] * means, jacobian + scaled_rows(means, stretch))
        starts = np.broadcast_to(y[:, :1], y[:, 1:].shape)
        yield at.unknowns(y[:, 1:].ravel()).less(at.unknowns(starts.ravel())).less(gained)

    def _at_node(self, at: Linearisation, phase: int, node: int) -> Expansion:
        return at.evaluate(self.functions[phase].junction, np.array([node]))

    def _junctions(self, at: Linearisation, firsts: Indices) -> Iterator[Expansion]:
        """A new invariant starts at 0. Where none starts or ends, H or a control does not jump."""
        before: list[object] = []
        timed = self.sequence.movable(False)
        timed[[knot for knot, _ in point_masses(at.model, self.sequence)]] = False
        timed[1:-1] &= ~np.array([switch.steers for switch in self.sequence.switches], dtype=bool)
        for knot, regime in enumerate(self.regimes):
            new = [
                1 + at.model.m + i for i, one in enumerate(regime.invariants) if one not in before
            ]
            if timed[knot] and (limit := self.reversing[knot - 1]) is not None:
                column = at.model.columns.multipliers.start + limit
                node = firsts[knot] - (column in self.regimes[knot - 1].free)
                yield at.unknowns(np.array([node * at.model.columns.count + column]))
            elif new:
                yield self._at_node(at, knot, firsts[knot]).rows(new)
            elif before == regime.invariants and timed[knot]:
                yield self._timing(at, knot, firsts[knot])
            before = [*regime.invariants]

    def _timing(self, at: Linearisation, knot: int, node: int) -> Expansion:
        """What places a switch that starts and ends no invariant.

        A singular control jumps at the echoes of a switch, and H reads that jump if the control is
        delayed. So a lone switch between bounds is placed by its switching function instead.
        """
        model, (entry, *others) = at.model, self.sequence.switches[knot - 1].changes or [-1]
        if (control := self.continuous[knot - 1]) is not None:
            return self._change(at, knot, node, 1 + control)
        lone = not others and 0 <= entry < model.m and model.system.linear[entry]
        if lone and model.control_lags:
            return self._at_node(at, knot, node).rows([entry - model.m])
        return self._change(at, knot, node, 0)

    def _change(self, at: Linearisation, knot: int, node: int, row: int) -> Expansion:
        """The jump in H, for row 0, or in a control. `node` is the first after the knot."""
        left = self._at_node(at, knot - 1, node - 1).rows([row])
        return self._at_node(at, knot, node).rows([row]).less(left)

    def _contacts(
        self, at: Linearisation, firsts: Indices, jumps: DelayedJumps
    ) -> Iterator[Expansion]:
        """The conditions that go with the point masses."""
        model, movable = at.model, self.sequence.movable(False)
        inside: dict[tuple[int, int], list[int]] = {}
        for mass, (edge, limit, knot, invariant) in enumerate(jumps.masses):
            if invariant is not None:
                inside.setdefault((knot, invariant), []).append(edge * at.nodes.count)
                continue
            changes = self.sequence.switches[knot - 1].changes
            if model.m + limit not in changes:
                yield jumps.contact(mass, LEVEL)
                if movable[knot] and not changes:
                    yield jumps.contact(mass, SPEED)
                elif movable[knot]:
                    drift = jumps.times(mass, jumps.contact(mass, DRIFT))
                    weight = -np.exp(-model.discount * model.control_lags.leads[limit])
                    lost = Expansion(weight * drift.values, weight * drift.jacobian)
                    yield self._change(at, knot, firsts[knot], 0).less(lost)
            elif model.system.limits[limit].order == 1:
                controls = model.system.limits[limit].controls
                control = next((j for j in controls if j in changes), controls[0])
                yield self._change(at, knot, firsts[knot], 1 + control)
        for (phase, invariant), nodes in inside.items():
            found = at.evaluate(self.functions[phase].junction, np.array(nodes))
            rows = np.arange(len(found.values)).reshape(len(nodes), -1)
            yield found.rows(rows[:, 1 + model.m + invariant])

    def _ends(self, at: Linearisation) -> Iterator[Expansion]:
        """The given start, and the rows of `EndTerms` that apply."""
        model, values, multipliers = at.model, at.iterate.values, at.iterate.multipliers
        n, free = model.n, np.isnan(model.initial)
        start = at.unknowns(np.flatnonzero(~free))
        yield Expansion(start.values - model.initial[~free], start.jacobian)

        if model.tail is not None:
            yield from _at_rest(at, model.tail)
            return
        height = self._at_node(at, -1, at.count - 1).rows([0])
        terms = end_terms(
            model, values[0, 0], values[-1, -1], at.edges[-1], height.values[0], multipliers
        )
        first = np.arange(2 * n)
        inner = [
            at.unit(np.append(first, first + values.size - model.columns.count)),
            height.jacobian,
            at.unit(np.arange(at.first_multiplier - 1, at.first_mass)),
        ]
        stated = np.concatenate([terms.final, terms.start, terms.horizon, terms.excess])
        found = Expansion(stated, sparse.csr_matrix(terms.jacobian))
        held = np.isin(np.arange(len(multipliers)), list(self.sequence.held))
        wanted = np.concatenate([np.ones(n, bool), free, [model.free_horizon], held])
        found = found.rows(np.flatnonzero(wanted))
        yield Expansion(found.values, found.jacobian @ sparse.vstack(inner, format="csr"))


def _at_rest(at: Linearisation, tail: Tail) -> Iterator[Expansion]:
    """The costates end at the steady state's, and start at 0 for a state whose start is free.

    With the advanced terms read from the steady state too, no mode is left that grows.
    """
    model, costates = at.model, np.r_[at.model.columns.costates]
    last = at.unknowns(at.iterate.values.size - model.columns.count + costates)
    yield Expansion(last.values - tail.values[costates], last.jacobian)
    yield at.unknowns(costates[np.isnan(model.initial)])
