"""The fit as one nonlinear program: Radau collocation of the states, with exact derivatives.

    minimise    cost(residuals, sigma) + sum of slack²/(2 variance) + |z - anchor|²/(2 TETHER²)
                + cushions(z) + (s(z) - target)²/(2 width²)
    subject to  y_j = y_0 + sum over k of A_jk (h slope(t_k, y_k, z) + slack)   on each interval

The slack lets the states follow the data while the parameters are still poor, and is 0 in a
finished fit. With slack the data no longer fix every parameter, least of all those of a state that
is not observed, so z is then tied loosely to where it began. The last term pulls one quantity s
aside, which traces its profile: at the solution, the cost is the least among all fits with that s.
"""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse.linalg import splu

from ocp.direct.ipopt import DEFAULTS, LEAN, ONE_AT_A_TIME
from ocp.fitting.equations import PastEquations
from ocp.fitting.likelihood import LEAST_SIGMA, Likelihood
from ocp.fitting.timeline import Timeline
from ocp.model.equations import column
from ocp.numerics.batch import Array, Batch, Mask, Symbolic
from ocp.numerics.polynomials import radau

# Of order 7, which needs about one interval for each time scale of the model.
NODES = radau(4)
# The last node's time is taken this share early, so that a jump there has not yet happened.
EARLY = 1e-9
# While there is slack, each relative sigma is held here: a survey's usual error.
USUAL_SIGMA = 0.2
# The standard deviation of the tie: a factor of about 7, which any data outweigh.
TETHER = 2.0
# Under a narrow pull, Newton's step falls below rounding before the slopes meet IPOPT's tolerance.
SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
LARGEST_DEFECT = 1e-8
# An interval follows growth by this exponent. Growth by the second in all, 1e16, would take a start
# that is exact to more digits than a number has.
RESOLVED_GROWTH, IMPOSSIBLE_GROWTH = 3.0, 36.0
OPTIONS = {
    # The bounds are seldom active, so a large barrier would only spoil a good start.
    "mu_init": 1e-5,
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    # A start that has not converged by now seldom does.
    "max_iter": 150,
}


@dataclass(frozen=True, eq=False)
class TrialFit:
    """A solution of the program. `y` has a row for each of `times`, and `cost` has the prior."""

    z: Array
    times: Array
    y: Array
    residuals: Array
    prior: Array
    sigmas: Array
    cost: float

    def at(self, times: Array) -> Array:
        return np.column_stack([np.interp(times, self.times, each) for each in self.y.T])


class Pull(NamedTuple):
    """s is z for an unknown, and asinh(value/unit) for a reported quantity."""

    quantity: int
    target: float
    width: float
    unit: float = 1.0


NO_PULL = Pull(-1, 0, 1)


class Redrawn(NamedTuple):
    """Standard normal `errors` to add to the observations and the priors, under these `sigmas`."""

    sigmas: Array
    errors: Array


class Collocation:
    def __init__(self, equations: PastEquations, likelihood: Likelihood, line: Timeline) -> None:
        self.equations, self.likelihood, self.line = equations, likelihood, line
        self._lengths = np.diff(line.edges)
        inner = line.edges[:-1, None] + self._lengths[:, None] * NODES.points
        self.times = np.r_[line.edges[0], inner.ravel()]
        self._sizes = equations.z.numel(), len(likelihood.samples), equations.y.numel()
        self._build(inner)
        self._growth = Batch(equations.inputs, [], [ca.jacobian(equations.slope, equations.y)])

    def _build(self, inner: Array) -> None:
        e, count, (_, series, n) = self.equations, len(self._lengths), self._sizes
        y, slack = ca.SX.sym("y", n, inner.size), ca.SX.sym("slack", n, count)
        lengths, used = ca.SX.sym("lengths", count), ca.SX.sym("used", len(self.likelihood.times))
        log_sigma, knobs = ca.SX.sym("log_sigma", series), ca.SX.sym("knobs", 5)
        errors = ca.SX.sym("errors", used.numel() + e.prior.numel())
        stiffness, pull = knobs[0], Pull(*ca.vertsplit(knobs[1:]))
        edges = ca.horzcat(e.initial, y[:, NODES.count - 1 :: NODES.count])
        residuals, logs = self._residuals(edges), log_sigma[self.likelihood.series.tolist(), 0]
        misfits = column([used * residuals * ca.exp(-logs), e.prior]) + errors
        cost = ca.dot(used, logs) + ca.sumsqr(misfits) / 2
        cost += stiffness * ca.sumsqr(slack / np.sqrt(np.tile(self._lengths, (n, 1)))) / 2
        anchor = ca.SX.sym("anchor", e.z.numel())
        cost += (stiffness > 0) * ca.sumsqr((e.z - anchor) / TETHER) / 2
        cost += sum(one.cushion(e.z[i]) for i, one in enumerate(e.past.unknowns))
        cost += ((self._pulled(pull) - pull.target) / pull.width) ** 2 / 2
        unknowns = ca.veccat(e.z, log_sigma, y, slack)
        defects = self._defects(inner, edges, y, slack, lengths)
        program = {
            "x": unknowns,
            "p": column([knobs, lengths, used, errors, anchor]),
            "f": cost,
            "g": defects,
        }
        options = {"ipopt": {**DEFAULTS, **OPTIONS}, **LEAN}
        self._solver = ca.nlpsol("fit", "ipopt", program, options)
        self._read = Batch([unknowns], [residuals, e.initial, e.prior])
        self._rows = ca.Function(
            "rows", [ca.veccat(e.z, y), slack, lengths], [column([residuals, defects])]
        )

    def _defects(
        self, inner: Array, edges: Symbolic, y: Symbolic, slack: Symbolic, lengths: Symbolic
    ) -> Symbolic:
        e, d = self.equations, NODES.count
        early = inner - EARLY * self._lengths[:, None] * (NODES.points == 1)
        lines = np.repeat(e.series_at(inner[:, 0]), d, axis=0)
        slope = ca.Function("slope", e.inputs, [e.slope]).map(inner.size)
        slopes = slope(early.reshape(1, -1), y, e.z, lines.T)
        # The slack is a share of each stock: in its logarithm as it is, and otherwise as a factor.
        loose = ca.reshape(ca.repmat(slack, d, 1), *y.shape)
        for i in np.flatnonzero(e.empty & e.stocks).tolist():
            loose[i, :] *= y[i, :]
        return ca.veccat(
            *(
                y[:, k * d : (k + 1) * d]
                - ca.repmat(edges[:, k], 1, d)
                - (lengths[k] * slopes[:, k * d : (k + 1) * d] + loose[:, k * d : (k + 1) * d])
                @ NODES.integrals.T
                for k in range(len(self._lengths))
            )
        )

    def _residuals(self, edges: Symbolic) -> Symbolic:
        e, predicted = self.equations, []
        for sample, model in zip(self.likelihood.samples, e.predicted, strict=True):
            there = edges[:, self.line.places(sample.times).tolist()]
            mapped = ca.Function("model", e.inputs, [model]).map(len(sample.times))
            predicted.append(mapped(sample.times[None], there, e.z, e.series_at(sample.times).T).T)
        return self.likelihood.observed - column(predicted)

    def _pulled(self, pull: Pull) -> Symbolic:
        e = self.equations
        choices = ca.vertsplit(column([e.z, ca.asinh(e.reported / pull.unit)]))
        return sum(ca.if_else(pull.quantity == i, one, 0) for i, one in enumerate(choices))

    def start_from(self, z: Array) -> TrialFit:
        """With the states held at their start, but for those that are empty there."""
        initial = Batch([self.equations.z], [self.equations.initial])(z)[0]
        times = self.times if self.equations.empty.any() else self.times[:1]
        sigmas = np.full(self._sizes[1], USUAL_SIGMA)
        y = self.equations.filled(times, initial, z)
        return TrialFit(z, times, y, np.empty(0), np.empty(0), sigmas, np.inf)

    def solve(
        self,
        start: TrialFit,
        *,
        wander: float = 0.0,
        pull: Pull = NO_PULL,
        until: float = np.inf,
        redrawn: Redrawn | None = None,
    ) -> TrialFit | None:
        """None if it fails. `wander` is the slack's standard deviation over the whole past.

        Nothing after `until` counts, and the states stand still from there.
        """
        likelihood, used = self.likelihood, self.likelihood.times <= until
        held = np.where(likelihood.counts(used) > 0, likelihood.given, USUAL_SIGMA)
        held = redrawn.sigmas if redrawn else np.full(len(held), USUAL_SIGMA) if wander else held
        errors = redrawn.errors if redrawn else np.zeros(len(used) + self.equations.prior.numel())
        guess = np.r_[
            start.z, np.log(start.sigmas), start.at(self.times[1:].clip(max=until)).ravel()
        ]
        guess = np.r_[guess, np.zeros(len(self._lengths) * self._sizes[2])]
        stiffness = self._lengths.sum() / wander**2 if wander else 0.0
        lengths = self._lengths * (self.line.edges[:-1] < until)
        knobs, (low, high) = (
            np.r_[stiffness, pull, lengths, used, errors, start.z],
            self._bounds(wander, held),
        )
        with ONE_AT_A_TIME:
            found = self._solver(x0=guess, p=knobs, lbx=low, ubx=high, lbg=0, ubg=0)
            status = self._solver.stats()["return_status"]
        if status not in SOLVED or not np.abs(found["g"].full()).max() <= LARGEST_DEFECT:
            return None
        trial = self._trial(found["x"].full().ravel(), used)
        return trial if wander or not self._is_spurious(trial, lengths) else None

    def slopes(self, trial: TrialFit) -> Array:
        """Of the residuals by z, as the states follow: R_z - R_y D_y^-1 D_z, with D the defects."""
        point = ca.SX.sym("point", self._rows.size1_in(0))
        slopes = ca.Function(
            "slopes", [point], [ca.jacobian(self._rows(point, 0, self._lengths), point)]
        )
        matrix = slopes(np.r_[trial.z, trial.y[1:].ravel()]).sparse().tocsr()
        count, p = len(trial.residuals), len(trial.z)
        following = splu(matrix[count:, p:].tocsc()).solve(matrix[count:, :p].toarray())
        return np.asarray(matrix[:count, :p].toarray() - matrix[:count, p:] @ following)

    def _is_spurious(self, trial: TrialFit, lengths: Array) -> bool:
        """Radau's method damps a mode that grows too fast for the mesh, so its states can ride a
        repelling equilibrium, as no solution from a given start does."""
        e, times = self.equations, self.times[1:]
        slopes = self._growth(times[:, None], trial.y[1:], trial.z, e.series_at(times))[0]
        rates = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0)).real.max(axis=1)
        growth = lengths * (rates.reshape(len(lengths), -1) @ NODES.weights)
        return bool(growth[growth > RESOLVED_GROWTH].sum() > IMPOSSIBLE_GROWTH)

    def _bounds(self, wander: float, held: Array) -> Array:
        """A sigma is free where `held` has no number."""
        n, sigmas = (
            self._sizes[2],
            np.log(np.where(np.isnan(held), [[LEAST_SIGMA], [np.inf]], held)),
        )
        states = np.tile([[-np.inf], [np.inf]], (len(self.times) - 1) * n)
        slack = np.tile([[-np.inf], [np.inf]] if wander else [[0], [0]], len(self._lengths) * n)
        return np.hstack([self.equations.box, sigmas, states, slack])

    def _trial(self, unknowns: Array, used: Mask) -> TrialFit:
        (p, series, n), (residuals, initial, prior) = self._sizes, self._read(unknowns)
        y = unknowns[p + series :][: (len(self.times) - 1) * n].reshape(-1, n)
        cost = self.likelihood.cost(residuals, used) + float(prior @ prior / 2)
        sigmas = self.likelihood.sigmas(residuals, used)
        return TrialFit(
            unknowns[:p], self.times, np.vstack([initial, y]), residuals, prior, sigmas, cost
        )
