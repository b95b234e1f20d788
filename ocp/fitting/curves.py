"""The fitted past as curves, with the bands that the draws give."""

from dataclasses import dataclass

import numpy as np

from ocp.fitting.collocation import Collocation, TrialFit
from ocp.fitting.draws import Draws
from ocp.model.equations import column
from ocp.numerics.batch import Array, Batch

BAND = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """`values` are at `t`. `band` has a low row and a high one at `band_t`, or no columns."""

    t: Array
    values: Array
    band_t: Array
    band: Array


def fitted_curves(
    program: Collocation, best: TrialFit, draws: Draws | None
) -> tuple[dict[str, FittedCurve], dict[str, FittedCurve]]:
    """Of the states, and of what is observed."""
    e, edges, samples = program.equations, program.line.edges, program.likelihood.samples
    batch = Batch(e.inputs, [column([e.x, *e.predicted])])
    values = batch(best.times[:, None], best.y, best.z, e.series_at(best.times))[0]
    if draws:
        spread = batch(edges[:, None, None], draws.y, draws.z, e.series_at(edges[:, None]))[0]
        band = np.quantile(spread, BAND, axis=1)
    else:
        edges, band = edges[:0], np.empty((2, 0, values.shape[1]))
    states = e.past.problem.states
    return {
        one.name: FittedCurve(best.times, values[:, i], edges, band[..., i])
        for i, one in enumerate(states)
    }, {
        one.name: FittedCurve(
            best.times, one.unscaled(values[:, i]), edges, one.unscaled(band[..., i])
        )
        for i, one in enumerate(samples, start=len(states))
    }
