"""NumPy's run of an expression against CasADi's own."""

import casadi as ca
import numpy as np
import pytest

from ocp.numerics.batch import Batch
from ocp.numerics.wide import BLOCK, WideBatch


@pytest.mark.parametrize("last", [ca.tanh, ca.erf], ids=["known", "left to CasADi"])
def test_both_give_the_same_numbers_and_the_same_lack_of_one(last):
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    parts = [a + b, a - b, a * b, a / b, -a, 2 * a, 1 / a, a**2, a**b, a**0.3, ca.SX(3)]
    parts += [one(a) for one in (ca.sqrt, ca.exp, ca.log, ca.sin, ca.cos, ca.fabs, last)]
    parts += [ca.fmin(a, b), ca.fmax(a, b), (a < b) - (a <= b), ca.if_else(a < b, ca.log(a), b)]
    special = [0, 1, -1, 0.5, np.inf, -np.inf, np.nan]
    x = np.r_[special, np.random.default_rng(0).normal(size=BLOCK // 7)][:, None, None]
    narrow, wide = (
        kind([a, b], [ca.vertcat(*parts)])(x, np.c_[special])[0] for kind in (Batch, WideBatch)
    )
    np.testing.assert_allclose(wide, narrow, rtol=1e-14)
