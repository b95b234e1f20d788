"""The plain form of a problem: states, controls and algebraic variables, from time 0.

    as written                 in the plain form
    integral(f)                a state with the rate f, from 0
    time.start                 t + start in place of t, and each series moved
    a control with a period    a constant state, chosen anew in each period
    ... and its earlier values constant states, each of which follows the one before
    a control with a max_rate  a state, whose rate is a bounded control
    a decision                 a constant state with a free start
    if, mod and floor of t     step series
    k(t) (u - bound) = 0       an inequality, if u has a period or a max_rate
    a closed season            a control that is a share of the range allowed at the time
    two inequalities that meet an equality

A problem that uses none of these is its own plain form.
"""

import re
from typing import NamedTuple

from ocp.plain.controls import with_plain_controls
from ocp.plain.decisions import without_decisions
from ocp.plain.draft import Draft, Edit
from ocp.plain.equalities import with_closures_as_limits
from ocp.plain.histories import with_plain_histories
from ocp.plain.jumps import without_jumps
from ocp.plain.pins import Pin, unpinned_texts, with_equalities
from ocp.plain.seasons import Season, with_shares
from ocp.problem.messages import Place
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter

# Every time in a message is written so, and no length is.
_TIME = re.compile(r"(?<=\bt = )\d+(\.\d+)?(e[+-]\d+)?")


class PlainForm(NamedTuple):
    """`problem` is what is solved. The `draft` differs from `unpinned` only by the `seasons`, and
    that from `problem` only by the `pins`."""

    written: Problem
    draft: Draft
    unpinned: Problem
    seasons: tuple[Season, ...]
    problem: Problem
    pins: tuple[Pin, ...]

    @property
    def names(self) -> dict[str, str]:
        """The name under which each constraint is reported, by its text in the plain form."""
        draft = self.draft
        plain = (one.text for one in (*draft.problem.path, *draft.problem.final))
        return dict(zip(plain, (*draft.path, *draft.final), strict=True))

    def in_written_terms(self, message: str) -> str:
        """Words about the plain form, for the reader of the problem as it was written."""
        if start := self.written.start:
            message = _TIME.sub(lambda found: f"{start + float(found[0]):.10g}", message)
        for plain, text in unpinned_texts(self.unpinned, self.problem, self.pins):
            message = message.replace(plain, text)
        for plain, name in sorted(self.names.items(), key=lambda pair: -len(pair[0])):
            message = message.replace(plain, name)
        for decision in self.written.decisions:
            message = message.replace(f"states.{decision.name}.", f"decisions.{decision.name}.")
        for control, rate in self.draft.rates.items():
            message = message.replace(rate, f"the rate of change of {control}")
        for season in self.seasons:
            message = message.replace(season.share, season.control)
        return message


def plain_form(problem: Problem) -> PlainForm:
    """The noise is left out, so that it shapes no mesh."""
    draft = _without_unread(_with_noise_of(Draft.of(problem), ()))
    stages = (_from_zero, with_plain_controls, with_plain_histories, without_decisions)
    for stage in (_without_integrals, *stages):
        draft = stage(draft)
    with Place(problem.origin):
        edit = without_jumps(draft)
    draft = with_closures_as_limits(edit.done() if edit else draft)
    unpinned, seasons = with_shares(draft)
    return PlainForm(problem, draft, unpinned, seasons, *with_equalities(unpinned))


def timed_form(problem: Problem) -> Problem:
    """Only time is made plain: it counts from 0, and its jumps are steps. The noise is kept."""
    problem._require_noise_series()
    draft = _from_zero(_without_unread(_with_noise_of(Draft.of(problem), problem._noisy)))
    with Place(problem.origin):
        edit = without_jumps(draft)
    return (edit.done() if edit else draft).problem


def _with_noise_of(draft: Draft, kept: tuple[str, ...]) -> Draft:
    if not (dropped := draft.problem.family.noise.keys() - kept):
        return draft
    edit = Edit(draft)
    for name in dropped:
        del edit.tables["states"][name]["noise"]
    return edit.done()


def names_read(problem: Problem) -> set[str]:
    """By the equations, guesses, noise and what a decision sets, or by their definitions."""
    family = problem.family
    variables = (*problem.states, *problem.controls, *problem.algebraics)
    others = [*(one.guess_curve for one in variables if one.guess_curve), *problem.chosen.values()]
    others += family.noise.values()
    return {name for one in (*family.used, *family.reached(others)) for name in one.names}


def _without_unread(draft: Draft) -> Draft:
    """A series or a definition that is only reported must not shape the mesh, or be refused."""
    problem, family, read = draft.problem, draft.problem.family, names_read(draft.problem)
    series = [one.name for one in problem.series if one.name not in read]
    reported = {
        name: formula
        for name, formula in problem._tables["definitions"].items()
        if name not in read and family.varies(formula)
    }
    if not series and not any(one.jumps or one.readings for one in reported.values()):
        return draft
    edit = Edit(draft)
    for section, names in (("series", series), ("definitions", reported)):
        for name in names:
            del edit.tables[section][name]
    return edit.done()


def _without_integrals(draft: Draft) -> Draft:
    if not (integrals := draft.problem.family.integrals):
        return draft
    edit = Edit(draft)
    names = {key: edit.new_name("total") for key in integrals}
    edit.rewrite(Rewriter(names, {}))
    for key, integrand in integrals.items():
        edit.tables["states"][names[key]] = {"rate": integrand.text, "initial": 0}
    return edit.done()


def _from_zero(draft: Draft) -> Draft:
    if not (start := draft.problem.start):
        return draft
    edit = Edit(draft)
    name = edit.new_name("t_start")
    edit.rewrite(Rewriter({"t": f"(t + {name})"}, {}))
    edit.tables["parameters"][name] = start
    del edit.tables["time"]["start"]
    for series in draft.problem.series:
        # The first row may follow the start by a rounding error, which is large beside 0.
        times = series.times - start
        times[0] = min(times[0], 0.0)
        edit.tables["series"][series.name] |= {"times": times.tolist(), "after": "hold"}
    return edit.done()
