"""Families of harvesting problems, each a function from random numbers to a problem file's tables.

Time is in years, and each family's main stock has a capacity of 1 before `draw` changes the units
of money. No draw is ever rejected, so some never pay and some drive a stock to extinction.
"""

import zlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Tables: TypeAlias = dict[str, Any]
Random: TypeAlias = np.random.Generator

FAMILIES: dict[str, Callable[[Random], Tables]] = {}
LOGISTIC, RENT = "r*x*(1 - x)", "(x - c)*E"
# What every family may use: growth, the stock at which fishing breaks even, and the discount.
COMMON = {"r": (0.3, 1.2), "c": (0.05, 0.4), "delta": (0.02, 0.15)}
HORIZONS, MONEY_DECADES = (8, 40), (-2, 4)


def family(make: Callable[[Random], Tables]) -> Callable[[Random], Tables]:
    FAMILIES[make.__name__] = make
    return make


def draw(name: str, seed: int) -> Tables:
    random = np.random.default_rng([zlib.crc32(name.encode()), seed])
    tables = FAMILIES[name](random)
    tables["parameters"]["money"] = _between(random, *(10.0**power for power in MONEY_DECADES))
    tables["objective"]["running"] = f"money*({tables['objective']['running']})"
    return {"title": f"{name}/{seed}", **tables}


def _between(random: Random, low: float, high: float) -> float:
    """Uniform in the logarithm, to four digits."""
    return float(f"{low * (high / low) ** random.uniform():.4g}")


def _tables(
    random: Random,
    rates: dict[str, str],
    running: str = RENT,
    controls: dict[str, tuple[float, float]] | None = None,
    starts: dict[str, tuple[float, float]] | None = None,
    path: tuple[str, ...] = (),
    **ranges: tuple[float, float],
) -> Tables:
    """Each pair is the range of a draw: of a control's maximum, a start or a parameter."""
    return {
        "parameters": {name: _between(random, *span) for name, span in (COMMON | ranges).items()},
        "states": {
            name: {
                "rate": rate,
                "initial": _between(random, *(starts or {}).get(name, (0.2, 1.0))),
                "min": 0,
            }
            for name, rate in rates.items()
        },
        "controls": {
            name: {"min": 0, "max": _between(random, *span)}
            for name, span in (controls or {"E": (0.5, 2.0)}).items()
        },
        "constraints": {"path": list(path)},
        "objective": {"sense": "maximize", "running": running, "discount": "delta"},
        "time": {"horizon": _between(random, *HORIZONS)},
    }


@family
def skewed_growth(random: Random) -> Tables:
    return _tables(random, {"x": "r*x*(1 - x^theta) - E*x"}, theta=(0.3, 3))


@family
def for_ever(random: Random) -> Tables:
    tables = _tables(random, {"x": "-r*x*log(x) - E*x"}, delta=(0.1, 0.2), r=(0.2, 0.7))
    return tables | {"time": {"horizon": "inf"}}


@family
def depensation(random: Random) -> Tables:
    return _tables(random, {"x": "3*r*x*(x - a)*(1 - x) - E*x"}, a=(0.08, 0.3))


@family
def predator_pit(random: Random) -> Tables:
    rate = f"{LOGISTIC} - r*b*x^2/(a^2 + x^2) - E*x"
    starts = {"x": (0.03, 1.0)}
    return _tables(
        random, {"x": rate}, starts=starts, a=(0.05, 0.12), b=(0.12, 0.24), c=(0.02, 0.2)
    )


@family
def gear_saturation(random: Random) -> Tables:
    catch = "E*x/(1 + a*E + b*x)"
    rates = {"x": f"{LOGISTIC} - {catch}"}
    return _tables(random, rates, f"{catch} - c*E/(1 + b)", a=(0.1, 2), b=(0.2, 3))


@family
def schooling(random: Random) -> Tables:
    rates = {"x": f"{LOGISTIC} - E*x^beta"}
    return _tables(random, rates, "(x^beta - c)*E", beta=(0.5, 0.95), c=(0.25, 0.55))


@family
def falling_price(random: Random) -> Tables:
    return _tables(random, {"x": f"{LOGISTIC} - E*x"}, "E*x/(1 + b*E*x) - c*E", b=(0.5, 8))


@family
def seasons(random: Random) -> Tables:
    rates = {"x": "r*(1 + a*cos(w*t))*x*(1 - x) - E*x"}
    running = "((1 + b*sin(w*t))*x - c)*E"
    return _tables(random, rates, running, a=(0.1, 0.8), b=(0.05, 0.4), w=(0.8, 6.3))


@family
def quota_and_floor(random: Random) -> Tables:
    path, starts = ("E*x <= share*r/4", "lowest <= x"), {"x": (0.65, 1.0)}
    rates = {"x": f"{LOGISTIC} - E*x"}
    return _tables(random, rates, starts=starts, path=path, share=(0.9, 2), lowest=(0.4, 0.62))


@family
def late_recruits(random: Random) -> Tables:
    rate = "r*x(t - tau)*exp(b*(1 - x(t - tau))) - r*x - E*x"
    return _tables(random, {"x": rate}, b=(0.7, 2), tau=(0.5, 3))


@family
def late_crowding(random: Random) -> Tables:
    rates = {"x": "r*x*(1 - x(t - tau)) - E*x"}
    return _tables(random, rates, f"{RENT} - b*E^2", b=(0.05, 0.5), tau=(0.4, 1.3))


@family
def predator_and_prey(random: Random) -> Tables:
    """A small half-saturation constant makes the unharvested pair cycle."""
    rates = {"x": f"{LOGISTIC} - x*y/(a + x) - E*x", "y": "y*(g*x/(a + x) - d)"}
    starts = {"y": (0.05, 0.4)}
    return _tables(random, rates, starts=starts, a=(0.25, 1), g=(0.5, 1), d=(0.15, 0.35))


@family
def two_fleets(random: Random) -> Tables:
    eaten = "x*y/(a + x + b*y)"
    rates = {"x": f"{LOGISTIC} - {eaten} - E*x", "y": f"g*{eaten} - d*y - F*y"}
    controls, running = {"E": (0.5, 1.5), "F": (0.2, 0.8)}, f"{RENT} + (p*y - c/2)*F"
    ranges = {"a": (0.3, 1), "b": (0.3, 2), "g": (0.5, 1), "d": (0.08, 0.25), "p": (1, 5)}
    return _tables(random, rates, running, controls, **ranges)


@family
def mixed_catch(random: Random) -> Tables:
    """Competition above 1 makes the winner depend on the start."""
    rates = {"x": "r*x*(1 - x - a*y) - E*x", "y": "s*y*(1 - y - b*x) - q*E*y"}
    ranges = {"a": (0.2, 1.4), "b": (0.2, 1.4), "s": (0.3, 1.2), "q": (0.4, 1.6), "p": (0.4, 3)}
    return _tables(random, rates, "(x + p*q*y - c)*E", **ranges)


@family
def food_chain(random: Random) -> Tables:
    rates = {
        "x": f"{LOGISTIC} - a*x*y",
        "y": "y*(a*x/2 - d - b*z - E)",
        "z": "z*(b*y/2 - d/2 - z/5)",
    }
    starts, controls = {"y": (0.1, 0.5), "z": (0.05, 0.3)}, {"E": (0.3, 1)}
    ranges = {"a": (1, 2), "b": (0.5, 1.5), "d": (0.05, 0.2), "c": (0.02, 0.1)}
    return _tables(random, rates, "(y - c)*E", controls, starts, **ranges)


@family
def three_ages(random: Random) -> Tables:
    rates = {
        "j": "b*x/(1 + 4*x) - (g + d)*j",
        "y": "g*j - (g + d)*y - q*E*y",
        "x": "g*y - d*x - E*x",
    }
    ranges = {"b": (1.5, 4), "g": (0.4, 1), "d": (0.15, 0.3), "q": (0.1, 0.8), "p": (0.2, 0.7)}
    return _tables(random, rates, "(x + p*q*y - c)*E", **ranges)


@family
def marine_reserve(random: Random) -> Tables:
    rates = {"x": f"{LOGISTIC} + m*(y - x) - E*x", "y": "r*y*(1 - y) + k*m*(x - y)"}
    return _tables(random, rates, m=(0.05, 1), k=(0.5, 4))


@family
def capped_disease(random: Random) -> Tables:
    """Culling at its greatest rate always lowers the infection, so the cap can be kept."""
    rates = {"x": "r*x*(1 - x - y) - b*x*y - E*x", "y": "b*x*y - d*y - F*y"}
    controls, starts = {"E": (0.5, 1.5), "F": (2, 3)}, {"y": (0.01, 0.04)}
    ranges = {"b": (1, 2), "d": (0.2, 0.4), "k": (0.05, 0.5), "cap": (0.05, 0.12)}
    return _tables(random, rates, f"{RENT} - k*F^2", controls, starts, ("y <= cap",), **ranges)


@family
def fleet_investment(random: Random) -> Tables:
    rates = {"x": f"{LOGISTIC} - k*x", "k": "I - wear*k"}
    controls, starts = {"I": (0.15, 0.6)}, {"k": (0.05, 0.6)}
    ranges = {"wear": (0.08, 0.3), "price": (0.2, 1), "c": (0.03, 0.2)}
    return _tables(random, rates, "(x - c)*k - price*I", controls, starts, **ranges)


@family
def landing_tax(random: Random) -> Tables:
    rates = {"x": f"{LOGISTIC} - e*x", "e": "speed*e*((1 - tax)*x - c)"}
    controls, starts = {"tax": (0.6, 0.9)}, {"e": (0.1, 0.6)}
    return _tables(random, rates, "(x - c)*e", controls, starts, speed=(0.5, 2.5), c=(0.15, 0.35))


@family
def economies_of_scale(random: Random) -> Tables:
    """The cost is concave in the effort, which takes time to change, so pulses may pay."""
    rates = {"x": f"{LOGISTIC} - e*x", "e": "quick*(E - e)"}
    running = "(x - c)*e + b*e^2"
    return _tables(random, rates, running, quick=(0.8, 2.5), b=(0.02, 0.15), c=(0.25, 0.45))
