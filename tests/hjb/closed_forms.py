"""Problems whose value function and best rule are known, and a second method for one stock."""

import math

import numpy as np
from scipy.linalg import solve_banded

from tests.support import POSITIVE, stated


def regulator(noise=0.0, discount=0.1):
    """dx = (0.3 x + u) dt + noise dW at the cost x² + u²: V = P x² + P noise²/discount."""
    states = {"x": ("0.3*x + u", 2, {"noise": str(noise)})}
    problem = stated(states, {"u": {}}, "x^2 + u^2", "inf", "minimize", discount)
    riccati = (0.6 - discount + math.hypot(0.6 - discount, 2)) / 2
    return problem, lambda x: riccati * (x**2 + noise**2 / discount)


def gompertz(sigma):
    """V = A log x + B, and h = x/(5 + A)."""
    states = {"x": ("0.71*x*log(80.5/x) - h", 20, POSITIVE | {"noise": f"{sigma}*x"})}
    problem = stated(states, {"h": POSITIVE}, "log(h) - 5*h/x", "inf", discount=0.05)
    a = 1 / 0.76
    b = (a * (0.71 * math.log(80.5) - sigma**2 / 2) - math.log(5 + a) - 1) / 0.05
    return problem, lambda x: a * np.log(x) + b


def merton(growth, sigma, discount):
    """With the benefit 2 sqrt(c), c = m x and V = 2 sqrt(x/m)."""
    states = {"x": (f"{growth}*x - c", 10, POSITIVE | {"noise": f"{sigma}*x"})}
    problem = stated(states, {"c": POSITIVE}, "2*sqrt(c)", "inf", discount=discount)
    m = 2 * discount - growth + sigma**2 / 4
    return problem, lambda x: 2 * np.sqrt(x / m)


def noisy_logistic(sigma, start=20.0, cells=40_000):
    """The value and the threshold of `noisy-logistic`, by central differences in log x."""
    y, h = np.linspace(-150, 10, cells + 1, retstep=True)
    x, effort = np.exp(y), np.where(y > 3.5, 20.0, 0.0)
    for _ in range(50):
        drift = (0.71 * (1 - x / 80.5) - 0.04 * effort - sigma**2 / 2) / (2 * h)
        spread = np.maximum(sigma**2 / (2 * h**2), np.abs(drift))
        down, up = spread - drift, spread + drift
        down[0] = up[-1] = 0
        bands = [np.roll(-up, 1), 0.05 + down + up, np.roll(-down, -1)]
        value = solve_banded((1, 1), bands, (0.08 * x - 1) * effort)
        switching = 0.08 * x - 1 - 0.04 * np.gradient(value, h)
        effort = np.where(switching > 0, 20.0, 0.0)
    k = np.argmax(switching > 0)
    return np.interp(math.log(start), y, value), np.interp(
        0, switching[k - 1 :][:2], x[k - 1 :][:2]
    )
