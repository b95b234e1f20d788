"""One quantity of a plan as a function of time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.numerics.guards import SAME_TIME
from ocp.numerics.polynomials import Side, interpolate


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Curve:
    """Polynomials through `pieces`, one row of values at Lobatto nodes for each interval.

    It can be read up to `end`. One that is `cut` there belongs to a plan that goes on for ever.
    A definition or a series is no polynomial: `exact` evaluates it, and `pieces` are only samples.
    """

    edges: Array
    pieces: Array
    end: float
    cut: bool = False
    exact: Callable[[Array, Side], Array] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.edges.flags.writeable = self.pieces.flags.writeable = False

    @overload
    def __call__(self, t: float, side: Side = "right") -> float: ...
    @overload
    def __call__(self, t: ArrayLike, side: Side = "right") -> Array: ...
    def __call__(self, t: ArrayLike, side: Side = "right") -> float | Array:
        """The value at a time or at many; at a jump, the one just after it or just before."""
        times = np.asarray(t, dtype=float)
        start, end = self.edges[0], self.end + SAME_TIME * abs(self.end)
        if self.cut and (times > end).any():
            raise InputError(
                f"The plan goes on for ever, and is known up to t = {self.end:g}. Ask for a time"
                " up to then, or solve again from the states at that time."
            )
        if not ((times >= start) & (times <= end)).all():
            raise InputError(
                f"The plan runs from {start:g} to {self.end:g}. Ask for a time in between."
            )
        if side not in ("left", "right"):
            raise InputError(f'side is {side!r}. Write "left" or "right".')
        if self.exact:
            values = self.exact(times.ravel(), side).reshape(times.shape)
        else:
            values = interpolate(self.edges, self.pieces[..., None], times, side)[..., 0]
        return values if values.ndim else float(values)

    def later(self, shift: float) -> "Curve":
        return replace(self, edges=self.edges + shift, end=self.end + shift)

    def __repr__(self) -> str:
        first, last = self.pieces[0, 0], self.pieces[-1, -1]
        span = f"from {self.edges[0]:.6g} to {self.end:.6g}"
        return f"<Curve of t {span}: starts at {first:.6g}, ends at {last:.6g}>"
