"""How a result shows itself. This is the one module below `output` that imports it.

The import is late, so that nothing is loaded for a display until one is asked for.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More names than these would not fit on the one line of a repr.
_MOST_NAMES = 6


class Displayed:
    """Shows in a notebook as its entry in `ocp.output.views` says, and elsewhere as one line."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        from ocp.output.views import html_of

        return html_of(self)


class Plotted(Displayed):
    __slots__ = ()

    def plot(self) -> "Figure":
        """The result as a new Matplotlib figure."""
        from ocp.output.views import figure_of

        return figure_of(self)


def brief(values: Mapping[str, float]) -> str:
    """The first few values, for a repr: "x = 44.46, E = 7.95"."""
    shown = [f"{name} = {value + 0.0:.6g}" for name, value in values.items()]
    return ", ".join(shown[:_MOST_NAMES]) + ", ..." * (len(shown) > _MOST_NAMES)
