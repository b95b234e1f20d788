"""A stock at which a rule changes its kind."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from ocp.display import Displayed, brief


@dataclass(frozen=True, repr=False)
class Threshold(Displayed):
    """At a `switch` a control jumps, or meets a bound. At a `skiba` point two paths, one up and
    one down, are worth the same. `below` and `above` have the controls on its two sides.

    `error` is the estimated error of its place.
    """

    kind: Literal["switch", "skiba"]
    states: dict[str, float]
    below: dict[str, float]
    above: dict[str, float]
    error: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        return f"<Threshold {self.kind} at {brief(self.states)}>"
