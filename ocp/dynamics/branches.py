"""Which branch holds where a switch depends on the states, and sliding between two.

Where the level g of a switch reaches its threshold, the solution crosses if the rates f_b beyond
carry it on. If they carry it back, it slides along the threshold with the mean of ever faster
switching (Filippov's solution):

    dx/dt = (1 - s) f_a + s f_b,    s = g'_a / (g'_a - g'_b),    so that g' = 0.

The payoff and every other quantity are mixed in the same shares. Sliding ends where s leaves
[0, 1]. It is followed along one threshold at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocp.dynamics.flow import Flow
from ocp.numerics.batch import Array, Mask


@dataclass(frozen=True, eq=False)
class SwitchValues:
    """The switches' values. In sliding, `beyond` has those across the threshold of `switch`."""

    modes: Array
    beyond: Array | None = None
    switch: int = 0


class _Reading(NamedTuple):
    """`ahead` has the values a moment later, and `near` the switches that are on a threshold.

    One that is just past its threshold and coming back, as after sliding, is not `wrong`.
    """

    ahead: Array
    wrong: Mask
    near: Mask
    speeds: Array


class Branches:
    """Each method works at the flow's present time and states, and leaves its modes changed."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow

    def rates(self, regime: SwitchValues) -> Array:
        here = self._flow.rates(regime.modes)
        if regime.beyond is None:
            return here
        speed = self._flow.thresholds()[regime.switch, 1]
        there = self._flow.rates(regime.beyond)
        return here + _share(speed, self._flow.thresholds()[regime.switch, 1]) * (there - here)

    def share(self, regime: SwitchValues) -> float:
        """Of the time that is spent beyond the threshold."""
        if regime.beyond is None:
            return 0.0
        speeds = (self.speeds(modes)[regime.switch] for modes in (regime.modes, regime.beyond))
        return _share(*speeds)

    def speeds(self, modes: Array) -> Array:
        """How fast each level moves; 0 where that is not known."""
        return self._read(modes).speeds

    def first(self) -> SwitchValues:
        modes = np.zeros(len(self._flow.modes))
        for _ in modes:
            self._flow.modes[:] = modes
            modes = self._flow.rule(self._flow.thresholds()[:, 0])
        return SwitchValues(modes)

    def after(self, regime: SwitchValues) -> SwitchValues | None:
        """The regime that takes over; None if this one still holds."""
        here = self._read(regime.modes)
        if regime.beyond is not None:
            return self._after_sliding(regime, regime.beyond, here)
        if not here.wrong.any():
            return None
        crossed = here.near & (here.ahead != regime.modes)
        beyond = self._settled(here.ahead, crossed)
        direction = beyond - regime.modes
        returning = (direction * here.speeds >= 0) & (direction * self.speeds(beyond) < 0)
        for switch in np.flatnonzero(crossed & returning):
            return SwitchValues(regime.modes, beyond, int(switch))
        return SwitchValues(beyond)

    def _after_sliding(
        self, regime: SwitchValues, beyond: Array, here: _Reading
    ) -> SwitchValues | None:
        modes, switch, there = regime.modes, regime.switch, self._read(beyond)
        direction = beyond[switch] - modes[switch]
        if not here.near[switch] or direction * here.speeds[switch] < 0:
            return SwitchValues(modes)
        if direction * there.speeds[switch] > 0:
            return SwitchValues(beyond)
        tied = here.near & there.near & (modes != beyond)
        if not ((here.wrong | there.wrong) & ~tied).any():
            return None
        return SwitchValues(self._settled(modes, tied), self._settled(beyond, tied), switch)

    def _settled(self, modes: Array, kept: Mask) -> Array:
        """With the switches that are not `kept` put right; one may read another."""
        for _ in range(len(modes)):
            reading = self._read(modes)
            modes = np.where(reading.wrong & ~kept, reading.ahead, modes)
        return modes

    def _read(self, modes: Array) -> _Reading:
        flow = self._flow
        flow.modes[:] = modes
        if flow.z.size:
            flow.solve_algebraics()
        levels, speeds, margins = flow.thresholds().T.copy()
        shifts = np.array([0 * margins, np.sign(speeds) * margins, -margins, margins])
        now, ahead, below, above = flow.rule(levels + shifts)
        return _Reading(ahead, (now != modes) & (ahead != modes), below != above, speeds)


def _share(here: float, there: float) -> float:
    return float(here / (here - there)) if here != there else 0.0
