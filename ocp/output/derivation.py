"""The necessary conditions of a problem, as text, LaTeX, HTML or data."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ocp.dynamics.arguments import require_problem
from ocp.errors import InputError
from ocp.files import json_text, write_file
from ocp.output.typeset.abridging import abridged
from ocp.output.typeset.formula import LONGEST, Typesetter
from ocp.output.typeset.notation import LATEX, MATHML, TEXT
from ocp.output.typeset.passage import Passage, relation_box
from ocp.problem.expression import Expression
from ocp.problem.notes import noise_notes
from ocp.problem.problem import Problem
from ocp.readout.sample import has_many

# These classes keep MathJax from typesetting text between dollar signs.
_NO_MATHJAX = "tex2jax_ignore mathjax_ignore"
_SAMPLE = (
    "Only a sample of the like equations is shown, with dots in each long sum. The derive command"
    " gives them all with --json, --latex or --out, and so does text() in Python."
)
_DOCUMENT = r"""\documentclass{article}
\usepackage{amsmath}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\begin{document}
\section*{%s}
%s
\end{document}
"""


@dataclass(frozen=True, repr=False)
class Derivation:
    """`left_out` says what was not worked out, and why."""

    title: str
    passages: tuple[Passage, ...]
    left_out: tuple[str, ...]
    _many: bool = False

    def __getitem__(self, name: str) -> Expression:
        """The last unconditional formula for a name: "H", "lambda_x'", "sigma_E", "E"."""
        formulas = {
            str(each.sides[0].steps[0][1]): each.sides[-1]
            for passage in self.passages
            for each in passage.relations
            if set(each.signs) == {"="} and each.when is None and len(each.sides[0].steps) == 1
        }
        return formulas[name]

    def _shown(self) -> "Derivation":
        """For a screen or a page: with many states, a sample of the like equations."""
        if not self._many:
            return self
        return replace(
            self,
            passages=(*map(abridged, self.passages), Passage("Abridged", [_SAMPLE])),
            _many=False,
        )

    def text(self) -> str:
        return "\n".join([TEXT.escape(self.title) + "\n", *(each.text() for each in self.passages)])

    def latex(self) -> str:
        """A whole document that needs only amsmath. Its parts paste into a paper as they are."""
        return _DOCUMENT % (
            LATEX.escape(self.title),
            "\n".join(each.latex() for each in self.passages),
        )

    def html(self) -> str:
        """A fragment of HTML with MathML."""
        body = "".join(each.html() for each in self.passages)
        return f'<h2 class="{_NO_MATHJAX}">{MATHML.escape(self.title)}</h2>\n{body}'

    def to_dict(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "sections": list(map(_section, self.passages)),
            "left_out": list(self.left_out),
        }

    def save(self, folder: str | Path) -> None:
        """Write derivation.txt, derivation.tex and derivation.json."""
        files = {"txt": self.text(), "tex": self.latex(), "json": json_text(self.to_dict())}
        for kind, content in files.items():
            write_file(Path(folder, f"derivation.{kind}"), content)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        count = sum(len(passage.relations) for passage in self.passages)
        return f"<Derivation of {self.title!r}: {count} formulas; print it to read them>"

    def _repr_html_(self) -> str:
        from ocp.output.pages.fragment import fragment

        return fragment(self.title, self._shown().passages)


def derive(problem: Problem) -> Derivation:
    """The maximum principle in symbols, from the Hamiltonian to the singular controls."""
    require_problem(problem)
    if not problem.has_objective:
        raise InputError(
            f"{problem.origin} has no objective, so there are no conditions to derive. "
            "Add an [objective] table with a sense and a running payoff."
        )
    from ocp.symbolic.principle import necessary_conditions

    found = necessary_conditions(problem)
    passages = [Passage(title, items, found.names) for title, items in found.sections.items()]
    left_out = [*noise_notes(problem), *found.left_out]
    sides = [side for passage in passages for each in passage.relations for side in each.sides]
    if any(len(side.steps) > LONGEST for side in sides):
        left_out.append(f"An expression of more than {LONGEST:,} terms and signs is shown as dots.")
    if left_out:
        passages.append(Passage("Left out", left_out))
    return Derivation(
        problem.title or "Necessary conditions", tuple(passages), tuple(left_out), has_many(problem)
    )


def _section(passage: Passage) -> dict[str, Any]:
    text, latex = Typesetter(TEXT), Typesetter(LATEX, passage.names)
    return {
        "title": passage.title,
        "equations": [
            {"text": relation_box(each, text).markup, "latex": relation_box(each, latex).markup}
            for each in passage.relations
        ],
        "text": passage.text(),
    }
