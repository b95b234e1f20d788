"""Tables of many states or controls, by the rule of `readout.sample`."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from ocp.problem.problem import Problem
from ocp.readout.sample import MANY, SHOWN, evenly, long_sets, outside, span

Rows = Mapping[str, Sequence[float]]


def summarised(*parts: Rows) -> dict[str, Sequence[float]]:
    """The rows of each part; of a long set, a sample and each column's least, mean and greatest."""
    shown: dict[str, Sequence[float]] = {}
    for rows in parts:
        for members in (sets := long_sets(rows)):
            shown |= {name: rows[name] for name in evenly(members)}
            values = np.array([rows[name] for name in members], dtype=float)
            for word, reduce in (("least", np.min), ("mean", np.mean), ("greatest", np.max)):
                shown[f"{word} of {span(members)}"] = reduce(values, axis=0).tolist()
        shown |= {name: rows[name] for name in outside(rows, sets)}
    return shown


def first_of(sentences: Sequence[str], kind: str) -> Sequence[str]:
    if len(sentences) <= MANY:
        return sentences
    return [*sentences[:SHOWN], f"The JSON has {len(sentences) - SHOWN:,} more {kind}."]


def breach_sentences(warnings: Sequence[str]) -> Sequence[str]:
    return first_of([f"{message}." for message in warnings], "warnings")


def abridgement(**parts: Collection[str]) -> Iterator[str]:
    """A line that says where all the numbers are, if any of these lists of names is shortened."""
    long = [
        f"{len(names):,} {kind.replace('_', ' ')}"
        for kind, names in parts.items()
        if long_sets(names)
    ]
    if long:
        yield (
            f"\nOnly a sample of the {' and '.join(long)} is shown. --json, the files of --out and"
            " to_dict() have them all."
        )


def abridgement_of(problem: Problem) -> Iterator[str]:
    return abridgement(
        states=[one.name for one in problem.states],
        algebraic_variables=[one.name for one in problem.algebraics],
        controls=[one.name for one in problem.controls],
    )
