"""The papers' simulations, drawn again from the bundled models."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ocp
from results.source import fitri, ikbal, kemalasari, ulya

BLUE, ORANGE = "#0072B2", "#D55E00"


def leslie_gower() -> Figure:
    problem = ocp.load("leslie-gower")
    with _panels(3) as (figure, (*planes, course)):
        for panel, effort in zip(planes, ("0", ulya.BIONOMIC_EFFORT), strict=True):
            _orbits(panel, problem, effort)
        start = {f"{name}.initial": ulya.OPTIMUM[name] for name in "xy"}
        run = ocp.simulate(problem.with_values(start), {"E": ulya.OPTIMUM["E"]})
        for state in problem.states:
            course.plot(run.t, run.states[state.name], label=f"{state.label} {state.name}")
        course.set(title="From the printed optimum", xlabel="time")
        course.set_ylim(bottom=0)
    return figure


def _orbits(panel: Axes, problem: ocp.Problem, effort: str) -> None:
    centre = ocp.equilibria(problem, {"E": effort}).equilibria[0].states
    for x, y in product((0.5, 1.5), (0.4, 0.8, 1.2, 1.6)):
        start = {"x.initial": x * centre["x"], "y.initial": y * centre["y"]}
        run = ocp.simulate(problem.with_values(start), {"E": effort}, 1000)
        panel.plot(*run.states.values(), "o-", markevery=[0], ms=3, lw=1, color="0.45")
    panel.plot(*centre.values(), "ko")
    panel.set(title=f"Equilibrium at E = {effort}", xlabel="prey x", ylabel="predator y")


def two_predators() -> Figure:
    problem = ocp.load("two-predators")
    best = ocp.steady(problem).max_profit
    assert best is not None
    with _panels(len(problem.states)) as (figure, panels):
        policies = {"no harvest": ikbal.IDLE, "efforts of greatest profit": best.controls}
        for label, efforts in policies.items():
            run = ocp.simulate(problem, efforts)
            for panel, state in zip(panels, problem.states, strict=True):
                panel.plot(run.t, run.states[state.name], label=label)
                panel.set(title=f"{state.label.capitalize()} {state.name}", xlabel="time")
    return figure


def milkfish() -> Figure:
    pond = ocp.load("milkfish")
    run = ocp.simulate(pond, fitri.EFFORTS)
    with _panels(2) as (figure, panels):
        for panel, state in zip(panels, pond.states, strict=True):
            fish = pond.parameters["fish_per_unit"] * run.states[state.name]
            panel.plot(run.t, fish, label="computed")
            later = run.t + fitri.PREDATORS_ARRIVE
            panel.plot(later, fish, ":", color=BLUE, label=f"begun on day {fitri.PREDATORS_ARRIVE}")
            panel.set(
                title=state.label.capitalize(),
                xlabel="day",
                ylabel="fish",
                xlim=(0, 1.02 * run.t[-1]),
            )
        printed = fitri.MILKFISH_BY_DAY
        panels[0].plot(list(printed), list(printed.values()), "o", label="printed")
    return figure


def delayed_leslie_gower() -> Figure:
    problem = ocp.load("delayed-leslie-gower")
    with _panels(len(kemalasari.DELAYS)) as (figure, panels):
        for panel, delay in zip(panels, kemalasari.DELAYS, strict=True):
            run = ocp.simulate(problem.with_values(tau=delay), kemalasari.HARVEST, 100)
            for state in problem.states:
                panel.plot(run.t, run.states[state.name], lw=1, label=f"{state.label} {state.name}")
            panel.set(title=f"Delay {delay}", xlabel="time")
            panel.sharey(panels[0])
    return figure


@contextmanager
def _panels(count: int) -> Iterator[tuple[Figure, list[Axes]]]:
    """A row of panels, with one legend under them for the curves that have labels."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = list(figure.subplots(1, count))
    for panel in panels:
        panel.set_prop_cycle(color=[BLUE, ORANGE])
        panel.spines[["top", "right"]].set_visible(False)
    yield figure, panels
    pairs = (zip(*panel.get_legend_handles_labels(), strict=True) for panel in panels)
    keys = {label: line for each in pairs for line, label in each}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)


SIMULATIONS: dict[str, Callable[[], Figure]] = {
    "leslie-gower": leslie_gower,
    "two-predators": two_predators,
    "milkfish": milkfish,
    "delayed-leslie-gower": delayed_leslie_gower,
}
