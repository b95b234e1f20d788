"""A search for good plans that shares no code with `ocp`: single shooting from several starts.

The controls are constant on each of PIECES intervals, the states follow by Runge and Kutta's
method, and L-BFGS-B climbs. The best controls are then valued on finer steps. The result is a lower
bound on the optimum, so it exposes a wrong basin or wrong arcs, but not a small error.
"""

import math
import re
from collections.abc import Callable

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from benchmarks.families import Tables

PIECES, STEPS_PER_PIECE, ITERATIONS = 60, 4, 120
# Constant starts, as shares of each control's range, and the number of random ones.
CONSTANT_STARTS, RANDOM_STARTS = (0.05, 0.3, 0.9), 3
# A value is taken on steps this many times finer, less its change from the first of the two.
FINER = (4, 8)
# The search keeps this far inside each constraint, by a quadratic penalty with this weight.
BACK_OFF, PENALTY = 3e-3, 1e3
# An infinite plan stops where the discount factor is exp(-DECAYS), and then earns nothing.
DECAYS = 9

_FUNCTIONS = {name: getattr(ca, name) for name in ("exp", "log", "sin", "cos")}


def rival_value(tables: Tables, seed: int) -> float:
    """The best value of any feasible plan found; -inf if there was none."""
    shooting, random = _Shooting(tables), np.random.default_rng(seed)
    size = PIECES * len(tables["controls"])
    starts = [np.full(size, share) for share in CONSTANT_STARTS]
    starts += [random.uniform(size=size // 5).repeat(5) ** 2 for _ in range(RANDOM_STARTS)]
    loss, options = shooting.loss(), {"maxiter": ITERATIONS, "ftol": 1e-12, "gtol": 1e-9}
    ends = [
        minimize(loss, start, jac=True, bounds=[(0, 1)] * size, method="L-BFGS-B", options=options)
        for start in starts
    ]
    ranked = sorted((end for end in ends if np.isfinite(end.fun)), key=lambda end: end.fun)
    values = (shooting.value(end.x) for end in ranked)
    return next((value for value in values if np.isfinite(value)), -math.inf)


class _Shooting:
    def __init__(self, tables: Tables) -> None:
        self.parameters = parameters = tables["parameters"]
        horizon = tables["time"]["horizon"]
        self.horizon = DECAYS / parameters["delta"] if horizon == "inf" else horizon
        self.start = ca.DM([*(state["initial"] for state in tables["states"].values()), 0])
        self.step = _runge_kutta(tables)

    def run(self, shares: ca.SX | ca.DM, steps_per_piece: int) -> tuple[ca.SX, ca.SX]:
        """What is earned, and the constraints' excess after every step."""
        count, levels = PIECES * steps_per_piece, ca.reshape(shares, PIECES, -1).T
        width, path, excess = self.horizon / count, [self.start], []
        lag = self.parameters.get("tau", 0) / width

        def past(step: float) -> ca.SX:
            whole, part = divmod(max(step - lag, 0), 1)
            return (1 - part) * path[int(whole)] + part * path[min(int(whole) + 1, len(path) - 1)]

        for k in range(count):
            lagged = [past(k + half / 2) if lag else self.start for half in range(3)]
            level = levels[:, k // steps_per_piece]
            reached, over = self.step(k * width, width, path[-1], level, *lagged)
            path.append(reached)
            excess.append(over)
        return path[-1][-1], ca.vertcat(*excess)

    def loss(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        shares = ca.SX.sym("shares", PIECES * self.step.size1_in(3))
        earned, excess = self.run(shares, STEPS_PER_PIECE)
        penalty = PENALTY * ca.sumsqr(ca.fmax(excess + BACK_OFF, 0)) / STEPS_PER_PIECE
        loss = penalty - earned / self.parameters["money"]
        both = ca.Function("loss", [shares], [loss, ca.gradient(loss, shares)])

        def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = both(point)
            return float(value), gradient.full().ravel()

        return evaluate

    def value(self, shares: np.ndarray) -> float:
        """Not a number if a constraint is broken."""
        (rough, _), (fine, excess) = (self.run(ca.DM(shares), STEPS_PER_PIECE * n) for n in FINER)
        feasible = excess.full().max(initial=0) <= 0
        return float(fine - ca.fabs(fine - rough)) if feasible else math.nan


def _runge_kutta(tables: Tables) -> ca.Function:
    """One step of the states and the earnings, given the delayed states at its stages."""
    states, controls = tables["states"], tables["controls"]
    t, width, shares = ca.SX.sym("t"), ca.SX.sym("width"), ca.SX.sym("shares", len(controls))
    y, *lagged = (ca.SX.sym("y", len(states) + 1) for _ in range(4))
    names = {**_FUNCTIONS, **tables["parameters"], "t": t}
    names |= {
        name: shares[j] * control["max"] for j, (name, control) in enumerate(controls.items())
    }
    for i, name in enumerate(states):
        names |= {name: y[i], f"{name}_lagged": lagged[0][i]}

    def read(text: str) -> ca.SX:
        """The families' own expressions are Python, but for powers and delays."""
        return eval(re.sub(r"\(t - tau\)", "_lagged", text).replace("^", "**"), dict(names))

    payoff = read(f"exp(-delta*t)*({tables['objective']['running']})")
    rates = ca.vertcat(*(read(state["rate"]) for state in states.values()), payoff)
    limits = [read(f"({text.replace('<=', ') - (')})") for text in tables["constraints"]["path"]]
    f = ca.Function("rates", [t, y, shares, lagged[0]], [rates])
    g = ca.Function("excess", [t, y, shares], [ca.vertcat(ca.SX(0, 1), *limits)])
    k1 = f(t, y, shares, lagged[0])
    k2 = f(t + width / 2, y + width / 2 * k1, shares, lagged[1])
    k3 = f(t + width / 2, y + width / 2 * k2, shares, lagged[1])
    k4 = f(t + width, y + width * k3, shares, lagged[2])
    reached = y + width / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    excess = ca.vertcat(g(t, y, shares), g(t + width, reached, shares))
    return ca.Function("step", [t, width, y, shares, *lagged], [reached, excess])
