"""Controls that are held through periods, or limited in their rate of change, as states."""

import math
from typing import Any

from ocp.errors import InputError
from ocp.plain.draft import Draft, Edit
from ocp.plain.histories import before, last_value
from ocp.problem.parts import Control, Delay
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter

# A delay within this share of a period of a whole number of them is one, but for rounding.
WHOLE = 1e-9
# Each period is a phase of its own, and more would take many minutes.
MOST_PERIODS = 5000


def rate_names(control: str) -> tuple[str, str]:
    """The names of the limits on a control's fall and on its rise."""
    return f"{control} falls at max_rate", f"{control} rises at max_rate"


def with_plain_controls(draft: Draft) -> Draft:
    problem = draft.problem
    changed = [one for one in problem.controls if one.period or _is_limited(problem, one)]
    if not changed:
        return draft
    edit = Edit(draft)
    pasts = {one.name: _Past(edit, one) for one in changed if one.period}
    delayed = {d.name: pasts[d.state].read(d) for d in problem.delays if d.state in pasts}
    edit.rewrite(Rewriter(delayed, {}))
    for control in changed:
        table = edit.tables["controls"].pop(control.name)
        rate = table.pop("max_rate", None) if _is_limited(problem, control) else None
        table = {key: one for key, one in table.items() if key not in ("period", "max_rate")}
        if control.period:
            _hold(edit, control, table, rate, pasts[control.name])
        else:
            _limit(edit, control, table, rate)
    return edit.done()


def _is_limited(problem: Problem, control: Control) -> bool:
    return control.max_rate < math.inf or ("controls", control.name, "max_rate") in problem.chosen


class _Past:
    """A held control's values in earlier periods: `names[k]` has that of k periods ago."""

    def __init__(self, edit: Edit, control: Control) -> None:
        assert control.period is not None
        self._edit, self._history, self.period = edit, control.history, control.period
        self.names = [control.name]
        self._steady = not (self._history and edit.problem.family.varies(self._history))

    def earlier(self, periods: int) -> str:
        while len(self.names) <= periods:
            self.names.append(self._edit.new_name(f"{self.names[0]}_before"))
        return self.names[periods]

    def read(self, delay: Delay) -> str:
        return self.ago(delay.value)

    def ago(self, lag: float) -> str:
        """With lag = k period + r, the value is that of k + 1 periods ago for the first r of each
        period, and of k periods ago for the rest."""
        whole = math.floor(lag / self.period + WHOLE)
        rest, text = lag - whole * self.period, self.earlier(whole)
        if rest > WHOLE * self.period:
            phase = f"sin(pi*t/{self.period!r})*sin(pi*(t - {rest!r})/{self.period!r})"
            text = f"if({phase} < 0, {self.earlier(whole + 1)}, {text})"
        if self._history is None or self._steady:
            return text
        return before(self._edit.problem, self._history, lag, text)

    def step(self) -> str:
        """The change from the period before; in the first, from the history's last value if any."""
        now, last = self.names[0], self.earlier(1)
        if self._history is None:
            return f"if(t < {self.period!r}, 0, {now} - {last})"
        if not self._steady:
            last = (
                f"if(t < {self.period!r}, {last_value(self._edit.problem, self._history)}, {last})"
            )
        return f"{now} - {last}"

    def states(self) -> dict[str, dict[str, Any]]:
        first = self._history.text if self._history and self._steady else 0
        shared = {"rate": "0", "initial": first, "_period": self.period}
        pairs = zip(self.names, self.names[1:], strict=False)
        return {name: shared | {"_follows": source} for source, name in pairs}


def _hold(edit: Edit, control: Control, table: dict[str, Any], rate: object, past: _Past) -> None:
    problem, name, period = edit.problem, control.name, past.period
    if MOST_PERIODS * period < problem.longest < math.inf:
        raise InputError(
            f"{problem.origin}: controls.{name}.period: {period:g} makes more than"
            f" {MOST_PERIODS:,} periods. Lengthen it, or leave it out for a control that is free."
        )
    if rate is not None:
        for sign, limit in zip("-+", rate_names(name), strict=True):
            edit.require("path", f"{sign}({past.step()}) <= ({rate})*{period!r}", limit)
    table.pop("history", None)
    edit.tables["states"][name] = table | {"rate": "0", "initial": "free", "_period": period}
    edit.tables["states"] |= past.states()


def _limit(edit: Edit, control: Control, table: dict[str, Any], rate: object) -> None:
    name = edit.rates[control.name] = edit.new_name(f"{control.name}_rate")
    edit.tables["controls"][name] = {"min": f"-({rate})", "max": f"{rate}"}
    problem = edit.problem
    first = last_value(problem, control.history) if control.history else "free"
    edit.tables["states"][control.name] = table | {"rate": name, "initial": first}
    if control.history and "decisions" not in problem.family.kinds(control.history):
        value = problem.number(first, f"{problem.origin}: controls.{control.name}.history")
        if not control.min <= value <= control.max:
            raise InputError(
                f"{problem.origin}: controls.{control.name}.history: it ends at {value:.12g},"
                " outside the bounds, and with a max_rate the control starts from there. Widen"
                " min and max, or leave the history out so that the start is free."
            )
