import casadi as ca
import numpy as np
import pytest

from ocp.numerics.intervals import Interval, Tape

FUNCTIONS = [
    lambda x, y: x * y - x / y,
    lambda x, y: x**2 - y**3 + x**-2 + 2 * x,
    lambda x, y: ca.exp(x) * ca.tanh(y) - ca.sqrt(ca.fabs(y)),
    lambda x, y: ca.sin(3 * x) + ca.cos(x * y) + ca.tan(y),
    lambda x, y: ca.fmax(x, y) - ca.fmin(x, -y) + ca.log(1 + x**2) + (1 + y**2) ** x,
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_bounds_hold_every_value_and_close_in_on_a_point(function):
    point, random = ca.SX.sym("point", 2), np.random.default_rng(0)
    expression = function(point[0], point[1])
    tape, lower = Tape([point], expression), random.uniform(-3, 3, (200, 2))
    widths = 10 ** random.uniform(-2, 0.5, (200, 2))
    bounds = tape.enclose([Interval(lower, lower + widths)])
    for share in random.uniform(size=(30, 2)):
        values = ca.Function("f", [point], [expression])((lower + share * widths).T).full().T
        assert ((bounds.lower <= values + 1e-12) & (values <= bounds.upper + 1e-12)).all()
    tight = tape.enclose([Interval(lower, lower + 1e-12)])
    assert tight.lower == pytest.approx(tight.upper, rel=1e-6, abs=1e-8)
