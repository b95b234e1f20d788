"""Under yearly prices the optimum has a singular arc of 0.0016 years, which is no sliver.

The maximum principle is shot with SciPy from t = 0 to the next singular arc, in the sixth year.
There the stock and its price are known, so nothing later bears on this stretch.
"""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import ocp

R, K, Q, C, DELTA, MOST, START = 0.55, 5.4e6, 4e-6, 9000, 0.04, 120_000, 2.1e6
PRICES = [2400, 2687, 3048, 3095, 2941, 2722]


def golden_stock(price):
    """Clark's formula, as a share of K."""
    open_access, ratio = C / (price * Q * K), DELTA / R
    middle = open_access + 1 - ratio
    return (middle + np.sqrt(middle**2 + 8 * open_access * ratio)) / 4


def switching(y, price):
    """The profit on a tonne caught, less its shadow price, as a share of the price."""
    return 1 - (C / (Q * K * y[0]) + y[1]) / price


def shoot(shadow_price, times, efforts):
    """The times, the stock's share of K and the switching function along each stretch."""
    y, stretches = [START / K, shadow_price], []
    for (first, last), effort in zip(pairwise(times), efforts, strict=True):
        price = PRICES[int((first + last) / 2)]

        def flow(_, y, fishing=Q * effort, price=price):
            slope = R * (1 - 2 * y[0]) - fishing
            return y[0] * (R * (1 - y[0]) - fishing), (DELTA - slope) * y[1] - price * fishing

        t = np.linspace(first, last, 400)
        path = solve_ivp(flow, (first, last), y, "DOP853", t, rtol=1e-12, atol=1e-13).y
        y = path[:, -1]
        stretches.append((t, path[0], switching(path, price)))
    return stretches


def extremal(*arc):
    """The switch times and the stretches, with a singular arc near these times or with none."""
    holding = R * (1 - golden_stock(PRICES[3])) / Q
    efforts = [0, 0, MOST, 0, MOST, *[holding, MOST][: len(arc)], 0, MOST, 0]

    def run(unknowns):
        price, rest, resume, entry, *arc = unknowns
        return shoot(1000 * price, [0, 1, 2, rest, 3, *arc, 4, resume, 5, entry], efforts)

    def conditions(unknowns):
        stretches = run(unknowns)
        stock, phi = ([one[k][-1] for one in stretches] for k in (1, 2))
        at_arc = [phi[4], stock[4] - golden_stock(PRICES[3])]
        return [phi[2], phi[-3], phi[-1], stock[-1] - golden_stock(PRICES[5]), *at_arc[: len(arc)]]

    found = fsolve(conditions, [2.0, 2.71, 4.37, 5.66, *arc], xtol=1e-11)
    assert conditions(found) == pytest.approx([0] * len(found), abs=1e-10)
    return found[1:], list(zip(efforts, run(found), strict=True))


def wrong_times(stretches):
    """Where the effort is on a bound that the switching function does not ask for."""
    signs = {0: -1, MOST: 1}
    return np.concatenate([t[signs.get(e, 0) * phi < -1e-9] for e, (t, _, phi) in stretches])


def test_without_the_arc_the_maximum_principle_fails():
    times, stretches = extremal()
    assert times == pytest.approx([2.713558, 4.371915, 5.657391], abs=1e-6)
    assert wrong_times(stretches)[[0, -1]] == pytest.approx([3.297, 3.368], abs=3e-3)


def test_with_the_arc_it_holds_and_the_plan_has_those_times(load):
    times, stretches = extremal(3.331, 3.334)
    assert not len(wrong_times(stretches))
    arcs = ocp.solve(load("yearly-prices")).arcs["E"]
    assert arcs[4].kind == "singular"
    assert [arcs[k].end for k in (1, 3, 4, 6, 8)] == pytest.approx(sorted(times), abs=1e-7)
