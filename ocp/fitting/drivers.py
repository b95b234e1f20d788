"""Whether the series that drive the past, such as the catches, cover it without a gap."""

from collections.abc import Iterator, Mapping

import numpy as np

from ocp.errors import InputError
from ocp.fitting.samples import Sample
from ocp.problem.parts import Series
from ocp.problem.series import covers
from ocp.problem.structure import SymbolTable

# A table has a regular step if this share of its rows keep to it, to within SAME_STEP, which
# allows for months of unequal length.
REGULAR, SAME_STEP = 0.75, 0.15


def last_time(
    samples: list[Sample],
    start: float,
    driving: list[Series],
    family: SymbolTable,
    every: Mapping[str, Series],
) -> float:
    """Of the observations. The rates read their series up to it, and a model at its own times."""
    end = max(float(sample.times[-1]) for sample in samples)
    if end == start:
        raise InputError("every observation is at the start. Give some at later times.")
    for series in driving:
        _require_cover(series, start, end)
    for sample in samples:
        read = {name for one in family.reached([sample.model]) for name in one.names}
        for name in sorted(read & every.keys()):
            _require_cover(every[name], sample.times[0], sample.times[-1])
    return end


def _require_cover(series: Series, first: float, last: float) -> None:
    if not covers(series, first, last):
        early = not covers(series, first, -np.inf)
        fix = "begin later with start under [fit]" if early else 'write after = "hold"'
        raise InputError(
            f"series.{series.name}: {series.where(0 if early else -1)}: it runs from"
            f" {series.times[0]:.12g} to {series.end:.12g}, and the fit needs it from"
            f" {first:.12g} to {last:.12g}. Add the missing rows, or {fix}."
        )


def missing_rows(series: Series, start: float, end: float) -> Iterator[str]:
    """A step lasts until the next row, so a year that is left out would repeat the one before."""
    steps = np.diff(series.times)
    if series.between != "step" or not len(steps):
        return
    ratios = steps / np.median(steps)
    if np.mean(np.abs(ratios - 1) < SAME_STEP) >= REGULAR:
        within = (series.times[1:] > start) & (series.times[:-1] < end)
        for row in np.flatnonzero(within & (ratios > 2 - 2 * SAME_STEP)).tolist():
            yield (
                f"series.{series.name}: {series.where(row + 1)}: there is a gap from"
                f" {series.times[row]:.12g} to {series.times[row + 1]:.12g}, through which"
                f" {series.values[row]:.6g} is taken to last. Add the missing rows, with 0 where"
                " nothing was taken."
            )


def negative_rows(series: Series, control: str, start: float, end: float) -> Iterator[str]:
    """Tables often mark a missing catch by -1 or -999, which would stock the sea."""
    within = (series.times >= start) & (series.times < end)
    for row in np.flatnonzero(within & (series.values < 0))[:1].tolist():
        yield (
            f"series.{series.name}: {series.where(row)}: {control} is {series.values[row]:.6g} in"
            " the past, and cannot be negative in the plan. If that marks a missing value, put an"
            " estimate in its place."
        )
