"""One quantity of a plan as a function of time."""

from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import Side, interpolate


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Curve:
    """Polynomials through `pieces`, one row of values at Lobatto nodes for each interval.

    It can be read up to `end`. One that is `cut` there belongs to a plan that goes on for ever.
    """

    edges: Array
    pieces: Array
    end: float
    cut: bool = False

    def __post_init__(self) -> None:
        self.edges.flags.writeable = self.pieces.flags.writeable = False

    @overload
    def __call__(self, t: float, side: Side = "right") -> float: ...
    @overload
    def __call__(self, t: ArrayLike, side: Side = "right") -> Array: ...
    def __call__(self, t: ArrayLike, side: Side = "right") -> float | Array:
        """The value at a time or at many; at a jump, the one just after it or just before."""
        times = np.asarray(t, dtype=float)
        if self.cut and (times > self.end * (1 + 1e-12)).any():
            raise InputError(
                f"The plan goes on for ever, and is known up to t = {self.end:g}. Ask for a time"
                " up to then, or solve again from the states at that time."
            )
        if not ((times >= 0) & (times <= self.end * (1 + 1e-12))).all():
            raise InputError(f"The plan runs from 0 to {self.end:g}. Ask for a time in between.")
        if side not in ("left", "right"):
            raise InputError(f'side is {side!r}. Write "left" or "right".')
        values = interpolate(self.edges, self.pieces[..., None], times, side)[..., 0]
        return values if values.ndim else float(values)

    def __repr__(self) -> str:
        first, last = self.pieces[0, 0], self.pieces[-1, -1]
        return f"<Curve of t from 0 to {self.end:.6g}: starts at {first:.6g}, ends at {last:.6g}>"
