"""A passage about many states, shortened by the rule of `readout.sample`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from ocp.output.typeset.passage import Passage
from ocp.problem.expression import Expression
from ocp.problem.parser import Step
from ocp.readout.sample import MANY, sample
from ocp.symbolic.relations import NEW_PARAGRAPH, Relation, formula

Items = Sequence[str | Relation]
# A term of a sum, and the step that joins it to those before.
Term = tuple[list[Step], list[Step]]


def abridged(passage: Passage) -> Passage:
    """With a sample of its like paragraphs and of its like relations, and dots in each long sum."""
    runs = groupby(passage.items, lambda item: item == NEW_PARAGRAPH)
    paragraphs = [list(items) for is_break, items in runs if not is_break]
    subjects = [_subject(items[0]) for items in paragraphs]
    kept = {"", *sample(dict.fromkeys(filter(None, subjects)))}
    items = [
        item
        for subject, paragraph in zip(subjects, paragraphs, strict=True)
        if subject in kept
        for item in (NEW_PARAGRAPH, *_sampled(paragraph))
    ]
    return replace(passage, items=items[1:])


def _sampled(items: Items) -> Iterator[str | Relation]:
    for _, group in groupby(items, type):
        run = list(group)
        kept = set(sample(dict.fromkeys(map(_subject, run))))
        for item in run:
            if isinstance(item, str):
                yield item
            elif _subject(item) in kept:
                yield replace(item, sides=tuple(map(_with_dots, item.sides)))


def _subject(item: str | Relation) -> str:
    """The first key that it names."""
    if isinstance(item, str):
        return "".join(re.findall(r"`([^`]*)`", item)[:1])
    steps = (step for side in item.sides for step in side.steps)
    return next((what for operation, what in steps if operation == "name"), "")


def _with_dots(expression: Expression) -> Expression:
    stack: list[list[Term]] = []
    for step in expression.steps:
        operation, count = step
        if operation in ("+", "-"):
            last = _joined(stack.pop())
            stack[-1].append((last, [step]))
        elif operation in ("name", "number"):
            stack.append([([step], [])])
        else:
            steps = [each for operand in stack[-count:] for each in _joined(operand)]
            stack[-count:] = [[([*steps, step], [])]]
    return formula(*_joined(stack[0]))


def _joined(terms: list[Term]) -> list[Step]:
    if len(terms) > MANY:
        terms = [*terms[:2], ([("name", "…")], [("+", 2)]), terms[-1]]
    return [step for steps, joint in terms for step in (*steps, *joint)]
