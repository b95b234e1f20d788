"""A fit in a notebook, and as a page of its own."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from ocp.fitting.result import Fit
from ocp.output.pages.page import Block, Caution, picture, render
from ocp.output.tables import fit as words

_CAPTION = (
    "The data with the fitted curve, and the residuals. Bands hold 95% of the draws of the curve,"
    " and not of new observations. An interval ends where its profile crosses the dotted line."
)
_ERRORS = (
    "The error is in the observations only: the equations and the catches are taken as exact. A"
    " stock that also varies by chance is less certain than these intervals say."
)


def fit_blocks(found: Fit) -> Iterator[Block]:
    yield from words.describe_fit(found)
    yield from map(Caution, found.warnings)


def fit_page(found: Fit, figure: Figure) -> str:
    sections: dict[str, list[Block]] = {
        "The fit": [*map(Caution, found.warnings), *words.describe_estimates(found), _ERRORS],
        "The stocks": [*words.describe_status(found), *found.notes],
        "Evidence": [picture(figure, _CAPTION), *words.describe_diagnostics(found)],
    }
    page = {"problem": found.problem, "sections": sections, "left_out": {}}
    return render("report.html", report=page)
