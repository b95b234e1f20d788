"""Headed passages of sentences and displayed relations."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from ocp.output.typeset.boxes import Box, breakable
from ocp.output.typeset.formula import Typesetter
from ocp.output.typeset.notation import LATEX, MATHML, TEXT
from ocp.problem.problem import Problem
from ocp.symbolic.relations import Relation
from ocp.symbolic.statement import Statement

# About the width of a page of LaTeX's article class, in letters.
_LINE_WIDTH = 66


@dataclass(frozen=True)
class Passage:
    """In a sentence, backticks enclose a key to typeset. `names` are the user's own."""

    title: str
    items: Sequence[str | Relation]
    names: Sequence[str] = ()

    @property
    def relations(self) -> list[Relation]:
        return [item for item in self.items if isinstance(item, Relation)]

    def text(self) -> str:
        return self._render(Typesetter(TEXT))

    def latex(self) -> str:
        """A part of a document that uses the amsmath package."""
        body = self._render(Typesetter(LATEX, self.names))
        return body.replace(" \\\\\n\\end{align*}", "\n\\end{align*}")

    def html(self) -> str:
        """A fragment of HTML with MathML, which needs no script or network."""
        return self._render(Typesetter(MATHML, self.names))

    def _render(self, typesetter: Typesetter) -> str:
        marks = typesetter.notation.marks
        blocks = [marks["heading"] % typesetter.notation.escape(self.title)] if self.title else []
        for is_prose, items in groupby(self.items, lambda item: isinstance(item, str)):
            written = [_written(item, typesetter) for item in items]
            blocks.append(
                marks["paragraph"] % " ".join(written)
                if is_prose
                else marks["display"] % "".join(written)
            )
        return "".join(blocks)


def model_equations(problem: Problem) -> Passage:
    """The model as its file states it. The result has `text()`, `latex()` and `html()`."""
    statement = Statement(problem)
    return Passage("The problem", list(statement.items()), statement.names)


def relation_box(relation: Relation, typesetter: Typesetter) -> Box:
    marks = typesetter.notation.marks
    box = typesetter.expression(relation.sides[0])
    for sign, side in zip(relation.signs, relation.sides[1:], strict=True):
        box = breakable(box, marks[sign], typesetter.expression(side))
    if relation.when:
        return breakable(box, marks["if"], relation_box(relation.when, typesetter))
    return box


def _written(item: str | Relation, typesetter: Typesetter) -> str:
    notation = typesetter.notation
    if isinstance(item, str):
        return "".join(
            notation.marks["inline"] % typesetter.key(part).markup
            if index % 2
            else notation.escape(part)
            for index, part in enumerate(item.split("`"))
        )
    box = relation_box(item, typesetter)
    first, *others = [box.markup] if notation is TEXT else box.lines(_LINE_WIDTH)
    return notation.marks["line"] % first + "".join(
        notation.marks["more"] % line for line in others
    )
