"""The past under many sets of parameters at once, with exact derivatives by them.

Each step is one of the classical Runge-Kutta method. S = dy/dz is carried through the same steps.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.fitting.collocation import EARLY, Collocation, TrialFit
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.runge_kutta import classical_step

# The steps are halved until the fitted values are within this many sigmas of the collocation's. If
# an interval needs more than MOST_PIECES, the model is stiff and collocation is the quicker.
STEP_ERROR, MOST_PIECES = 1e-2, 32


class Runs(NamedTuple):
    """`y` is shaped (edges, runs, states). Each run's `distances` are its residuals and then its
    priors', with their `slopes` by z. They are not numbers where a stock has crashed."""

    y: Array
    distances: Array
    slopes: Array


class Forward:
    """Each interval of `line` is crossed in `pieces` steps."""

    def __init__(self, program: Collocation) -> None:
        self.equations, self.likelihood = program.equations, program.likelihood
        self.line, self.pieces = program.line, 1
        e, h = self.equations, ca.SX.sym("h")
        carried = ca.SX.sym("carried", e.y.numel(), e.z.numel())
        inputs = [*e.inputs, ca.vec(carried.T)]

        def with_slopes(value: Symbolic) -> list[Symbolic]:
            slopes = ca.jacobian(value, e.y) @ carried + ca.jacobian(value, e.z)
            return [value, ca.vec(slopes.T)]

        self._first = Batch([e.z], with_slopes(e.initial))
        self._prior = Batch([e.z], [e.prior], [ca.jacobian(e.prior, e.z)])
        self._step = Batch([*inputs, h], with_slopes(self._stepped(h)))
        self._models = [Batch(inputs, with_slopes(one)) for one in e.predicted]

    def _stepped(self, h: Symbolic) -> Symbolic:
        t, y, z, lines = inputs = self.equations.inputs
        slope = ca.Function("slope", inputs, [self.equations.slope])
        return classical_step(
            lambda share, there: slope(t + share * h * (1 - EARLY), there, z, lines), y, h
        )[0]

    def __call__(self, z: Array) -> Runs:
        e, edges, states = self.equations, self.line.edges, [self._first(z)]
        lines = e.series_at((edges[:-1] + edges[1:]) / 2)
        for begin, length, line in zip(edges, np.diff(edges), lines, strict=False):
            (y, carried), h = states[-1], length / self.pieces
            for piece in range(self.pieces):
                y, carried = self._step([begin + piece * h], y, z, line, carried, [h])
            states.append([y, carried])
        y, carried = (np.array(part) for part in zip(*states, strict=True))
        parts = []
        for sample, model in zip(self.likelihood.samples, self._models, strict=True):
            at, t = self.line.places(sample.times), sample.times[:, None]
            parts.append(model(t[..., None], y[at], z, e.series_at(t), carried[at]))
        fitted, slopes = (np.concatenate(part).swapaxes(0, 1) for part in zip(*parts, strict=True))
        prior, prior_slopes = self._prior(z)
        distances = np.c_[self.likelihood.observed - fitted[..., 0], prior]
        return Runs(y, distances, np.concatenate([-slopes, prior_slopes], axis=1))


def forward_for(program: Collocation, best: TrialFit) -> Forward | None:
    """With twice the steps that the best fit needs, since another may be faster."""
    forward = Forward(program)
    allowed = STEP_ERROR * best.sigmas[program.likelihood.series]
    while forward.pieces < MOST_PIECES:
        residuals = forward(best.z[None]).distances[0, : len(allowed)]
        close = (np.abs(residuals - best.residuals) <= allowed).all()
        forward.pieces *= 2
        if close:
            return forward
    return None
