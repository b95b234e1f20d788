"""A model's Regime in each mode, built once from probes beside an arc in that mode."""

import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.model.regime import SECOND_ORDER, Mode, Regime
from ocp.model.terms import peak
from ocp.numerics.batch import Array
from ocp.numerics.sequences import patternless

# Whether a derivative vanishes identically is judged at this many points. They lie about
# PROBE_OFFSET off the arc, relatively, and PROBE_SPREAD apart: enough to change the rounding.
PROBES, PROBE_OFFSET, PROBE_SPREAD = 12, 1e-3, 1e-8
# A value below this share of its scale counts as 0, and is offset by a share of the scale.
VANISHING = 1e-9


def regime_of(model: Model, mode: Mode, t: float, values: Array, scales: Array) -> Regime:
    """`values` is any point near an arc in that mode."""
    system, delays = model.system, None
    if model.delayed:
        from ocp.model.retarded import retarded

        delays = retarded(model)
        system = delays.system

    def build() -> Regime:
        columns = model.columns
        series_coefficients = series_coefficients_at(model.problem, np.array(t))
        sizes = scales.copy()
        terms = model.terms(np.array(t), scales, series_coefficients)
        flow = columns.stock_value(scales) / model.horizon
        sizes[columns.prices] = flow / peak(terms.residual_size)
        sizes[columns.multipliers] = flow / peak(terms.excess_size)
        generic = _probes(values, sizes)
        generic[:, columns.multipliers] *= mode[model.m :]
        if delays is not None:
            series_coefficients = delays.coefficients_at_rest(model, t, _probes(generic[0], sizes))
        points = [
            np.array([t]),
            generic,
            series_coefficients,
            model.parameters,
            np.array([1 / model.horizon]),
        ]
        active = (limit for limit, on in zip(system.limits, mode[model.m :], strict=True) if on)
        most = max([SECOND_ORDER, *(limit.order for limit in active if limit.controls)])
        return Regime(system, mode, points, sizes, delays.most_derivatives if delays else most)

    return system.compiled(("regime", mode), build)


def _probes(values: Array, sizes: Array) -> Array:
    """Rows just off the arc, where a term vanishes only if it vanishes everywhere."""
    noise = patternless((PROBES + 1) * len(sizes)).reshape(PROBES + 1, -1)
    offsets = PROBE_OFFSET * (2 + noise[0]) + PROBE_SPREAD * noise[1:]
    sizeable = np.abs(values) > VANISHING * sizes
    return np.asarray(np.where(sizeable, values * (1 - offsets), offsets * sizes))
