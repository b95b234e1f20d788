"""Headed passages of sentences and displayed relations."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from ocp.output.typeset.boxes import Box, breakable
from ocp.output.typeset.formula import Typesetter
from ocp.output.typeset.notation import LATEX, MATHML, TEXT, Notation
from ocp.problem.problem import Problem
from ocp.symbolic.relations import NEW_PARAGRAPH, Relation
from ocp.symbolic.statement import Statement

# About the width of a page of LaTeX's article class, in letters.
_LINE_WIDTH = 66
# Wide enough for a pair of bounds or an initial value, and four of them fill a line.
_SHORT = _LINE_WIDTH / 4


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
        for _, group in groupby(self.items, lambda item: (type(item), item == NEW_PARAGRAPH)):
            items = [item for item in group if item != NEW_PARAGRAPH]
            sentences = [_sentence(each, typesetter) for each in items if isinstance(each, str)]
            boxes = [relation_box(each, typesetter) for each in items if isinstance(each, Relation)]
            if sentences:
                blocks.append(marks["paragraph"] % " ".join(sentences))
            elif boxes:
                blocks.append(marks["display"] % _lines(boxes, typesetter.notation))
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


def _sentence(text: str, typesetter: Typesetter) -> str:
    notation = typesetter.notation
    return "".join(
        notation.marks["inline"] % typesetter.key(part).markup
        if index % 2
        else notation.escape(part)
        for index, part in enumerate(text.split("`"))
    )


def _lines(boxes: list[Box], notation: Notation) -> str:
    """A line or more for each relation. A notation with a "short" mark sets brief ones abreast."""
    marks = notation.marks
    if "short" in marks and all(box.width <= _SHORT and not box.tall for box in boxes):
        return "".join(marks["short"] % box.markup for box in boxes)
    lines = []
    for box in boxes:
        first, *others = [box.markup] if notation is TEXT else box.lines(_LINE_WIDTH)
        lines += [marks["line"] % first, *(marks["more"] % line for line in others)]
    return "".join(lines)
