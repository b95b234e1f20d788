"""A collocation problem as plain arrays, from which either back end builds its program.

On an interval of width h, each state is the polynomial through its value X_0 at the start and
its values X_i at the s Radau points, of which the last is the end. With D its differentiation
matrix and w the quadrature weights, the program is

    maximise    sum over intervals of h sum_i w_i exp(-discount t_i) running_i + the final value,
    subject to  sum_j D_ij X_j - h rates_i = 0,    residuals_i = 0,    excess_i <= 0.

This is Radau IIA, which is L-stable and of order 2s - 1 at the edges (Hairer and Wanner, 1996;
Biegler, 2010). A control is a polynomial in Bernstein form.

The unknowns are the knots, the start, the states and algebraic variables at each Radau point,
the controls' coefficients, and the states that are chosen at each renewal. The rows are, for each
point, the state equations, the algebraic equations and the path constraints; then the final
constraints; then the `Openings`; then the linear `links`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.direct.bounds import unknown_bounds
from ocp.direct.delays import delayed_values
from ocp.direct.imposed import ImposedLimits
from ocp.direct.linear import Linear
from ocp.direct.mesh import Mesh
from ocp.direct.openings import openings_of
from ocp.model.ends import EndTerms, end_scales, end_terms
from ocp.model.model import IDLE_CONTROL, Model
from ocp.model.terms import Terms, peak
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY
from ocp.numerics.polynomials import bernstein, lobatto, node_times, radau, radau_with_start
from ocp.trajectory.trajectory import Trajectory


class Cut(NamedTuple):
    """The value of x = anchor + d where a mesh stops short: value + price . d - stiffness . d^2."""

    anchor: Array
    price: Array
    stiffness: Array
    value: float = 0.0


class Scheme:
    """`past` gives the states up to the mesh's first edge, if that is not time 0."""

    def __init__(
        self,
        model: Model,
        mesh: Mesh,
        guess: Trajectory,
        past: Callable[[Array], Array] | None = None,
        cut: Cut | None = None,
    ) -> None:
        self.model, self.mesh, self.past, self.cut = model, mesh, past, cut
        self.nodes = radau(mesh.degree)
        self.slopes = radau_with_start(mesh.degree).slopes_at(self.nodes.points)
        self.series_coefficients = model.series_coefficients(mesh.edges)
        self.origin = float(mesh.edges[0])
        self.final_count = 0 if cut else model.system.final_count
        self.renewals, self.renewed = model.renewals.among(mesh.edges)
        self.openings = openings_of(model, self.renewals, self.renewed, from_start=past is None)
        self.imposed = ImposedLimits(model, mesh, guess)
        self._number_unknowns()
        self.time, self.width = self._times()
        self.controls = self.controls_at(self.nodes.points)
        self.lagged = delayed_values(model, mesh, self.states, self.coefficients, past)
        self.initial = self._initial()
        self.links, self.link_upper = self._links()
        values = guess.on(mesh.edges, self.nodes.points)
        self.scales = model.scales(guess.values)
        if past is not None:
            # A stock that is eaten up needs the window's own scale; one that dies out is noise.
            dying = np.flatnonzero(model.system.invariant)
            self.scales, whole = model.scales(values), self.scales
            self.scales[dying] = whole[dying]
        self.guess, self.unknown_scales = self._guess(guess, values)
        self.lower, self.upper = unknown_bounds(self, values)
        self.guess = np.clip(self.guess, self.lower, self.upper)
        self._scale_rows(values)

    def _number_unknowns(self) -> None:
        mesh, model = self.mesh, self.model
        shapes = [
            (len(mesh.knots),),
            (model.n,),
            (mesh.count, mesh.degree, model.n + model.system.algebraic_count),
        ]
        ends = np.cumsum([0, *map(np.prod, shapes)])
        self.knots, self.start, self.stages = (
            np.arange(first, last).reshape(shape)
            for first, last, shape in zip(ends, ends[1:], shapes, strict=False)
        )
        states = self.stages[..., : model.n]
        starts = np.vstack([self.start, states[:-1, -1]])
        first = ends[-1] + np.cumsum(mesh.terms).reshape(mesh.terms.shape) - mesh.terms
        steps = np.minimum(np.arange(mesh.terms.max(initial=1)), mesh.terms[..., None] - 1)
        self.coefficients = first[..., None] + steps
        chosen = self.renewals.chosen
        self.fresh = ends[-1] + mesh.terms.sum() + np.arange(chosen.sum())
        self.size = int(ends[-1] + mesh.terms.sum() + len(self.fresh))
        renewed = np.take_along_axis(starts[self.renewed], self.renewals.sources, axis=1)
        renewed[chosen] = self.fresh
        starts[self.renewed] = renewed
        self.states = np.concatenate([starts[:, None], states], axis=1)

    def _times(self) -> tuple[Linear, Linear]:
        mesh = self.mesh
        phase = np.searchsorted(mesh.knots, np.arange(mesh.count), side="right") - 1
        first, last = mesh.edges[mesh.knots[phase]], mesh.edges[mesh.knots[phase + 1]]
        length = np.maximum(last - first, TINY)
        along = (node_times(mesh.edges, self.nodes.points) - first[:, None]) / length[:, None]
        index = self.knots[np.stack([phase, phase + 1], axis=-1)]
        every = np.broadcast_to(index[:, None], (*along.shape, 2))
        share = np.diff(mesh.edges) / length
        time = Linear(every, np.stack([1 - along, along], axis=-1))
        return time, Linear(index, np.stack([-share, share], axis=-1))

    def controls_at(self, points: Array) -> Linear:
        """Shaped (intervals, points, controls); bounds on the coefficients hold throughout."""
        most = self.coefficients.shape[-1]
        bases = np.zeros((most + 1, len(points), most))
        for terms in range(1, most + 1):
            bases[terms, :, :terms] = bernstein(terms, points)
        weight = bases[self.mesh.terms].transpose(0, 2, 1, 3)
        return Linear(np.broadcast_to(self.coefficients[:, None], weight.shape), weight)

    def _initial(self) -> Linear:
        """x(0), which is no longer an unknown once the mesh starts later."""
        known = 0.0 if self.past is None else self.past(np.zeros(1))[0, : self.model.n]
        return Linear(
            self.start[:, None], np.full((self.model.n, 1), float(self.past is None)), known
        )

    def _links(self) -> tuple[Linear, Array]:
        """Rows of two terms, at least 0: the lengths of phases, and the continuity of controls."""
        moving = np.flatnonzero(self.mesh.movable[:-1] | self.mesh.movable[1:])
        interval, control = self.mesh.joined.nonzero()
        first = np.append(self.knots[moving], self.coefficients[interval, control, -1])
        second = np.append(self.knots[moving + 1], self.coefficients[interval + 1, control, 0])
        index = np.stack([first, second], axis=-1)
        upper = np.append(np.full(len(moving), np.inf), np.zeros(len(interval)))
        return Linear(index, np.tile([-1.0, 1.0], (len(index), 1))), upper

    def _guess(self, guess: Trajectory, values: Array) -> tuple[Array, Array]:
        mesh, columns = self.mesh, self.model.columns
        unknowns, scales = np.empty(self.size), np.empty(self.size)
        staged = np.r_[columns.x, columns.z]
        unknowns[self.knots] = mesh.edges[mesh.knots]
        unknowns[self.start] = guess.at(self.origin)[columns.x]
        unknowns[self.stages] = values[..., staged]
        for terms in set(mesh.terms.ravel().tolist()):
            chosen = mesh.terms == terms
            points = lobatto(terms).points
            controls = (
                np.linalg.inv(bernstein(terms, points))
                @ guess.on(mesh.edges, points)[..., columns.u]
            )
            unknowns[self.coefficients[chosen, :terms]] = controls.transpose(0, 2, 1)[chosen]
        scales[self.knots] = np.sort(np.diff(mesh.edges))[mesh.count // 2]
        scales[self.start], scales[self.stages] = self.scales[columns.x], self.scales[staged]
        scales[self.coefficients] = self.scales[columns.u][:, None]
        renewal, state = self.renewals.chosen.nonzero()
        unknowns[self.fresh] = values[self.renewed[renewal], 0, state]
        scales[self.fresh] = self.scales[state]
        return unknowns, scales

    def _scale_rows(self, values: Array) -> None:
        model, columns, paths = self.model, self.model.columns, len(self.model.problem.path)
        t = self.time.of(self.guess)
        terms = model.terms(t, values, self.series_coefficients)
        idle = np.zeros(len(model.system.ends))
        ends = end_terms(model, values[0, 0], values[-1, -1], t[-1, -1], 0.0, idle)
        written = [terms.rates, terms.running, terms.residuals, terms.excess[..., :paths]]
        somewhere = np.isfinite(np.concatenate(written, axis=-1)).any(axis=(0, 1))
        at_end = np.append(ends.terminal, ends.excess[: self.final_count])
        self.defined = bool(somewhere.all() and (self.cut or np.isfinite(at_end).all()))
        self.objective_scale = self._objective_size(values, terms, ends) / self.mesh.count
        limits = model.excess_sizes(self.mesh.edges, terms, self.scales)
        self.point_scales = np.concatenate(
            [self.scales[columns.x], peak(terms.residual_size), limits[:paths]]
        )
        finals = end_scales(model, ends, self.scales, t[-1, -1])[: self.final_count]
        links = self.unknown_scales[self.links.index[:, 0]]
        opened = np.tile(limits[self.openings.limits], len(self.openings.intervals))
        parts = [np.tile(self.point_scales, t.size), finals, opened, links]
        self.row_scales = np.concatenate(parts)
        # Where the rows of each kind begin, and the last end.
        self.row_starts: list[int] = np.cumsum([0, *map(len, parts)]).tolist()

    def _objective_size(self, values: Array, terms: Terms, ends: EndTerms) -> float:
        """The objective at the guess with each term counted by its size, or 1 if it has none.

        The payoff of a guess that does nothing is rounding noise, so that of acting stands in.
        """
        t, widths = self.time.of(self.guess), self.width.of(self.guess)
        controls, acting = self.model.columns.u, values.copy()
        if (np.abs(values[..., controls]) < IDLE_CONTROL * self.scales[controls]).all():
            acting[..., controls] = self.scales[controls]
            terms = self.model.terms(t, acting, self.series_coefficients)
        discounts = np.exp(-self.model.discount * (t - self.origin))
        payoffs = np.nan_to_num(terms.running_size[..., 0]) * discounts
        closing = ends.terminal_size[0]
        if self.cut:
            closing = np.abs(self.cut.price) @ self.scales[self.model.columns.x]
        size = widths @ (payoffs @ self.nodes.weights) + discounts[-1, -1] * np.nan_to_num(closing)
        return float(size if 0 < size < np.inf else 1.0)
