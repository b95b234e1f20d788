"""Logistic patches on a ring, with migration between neighbours, fished by one fleet.

    x_i' = r_i x_i (1 - x_i / K) - q E x_i + D (x_(i-1) - 2 x_i + x_(i+1)).

Usage: python examples/ring.py [PATCHES]
"""

import sys

import ocp


def ring(count: int) -> ocp.Problem:
    names = [f"x{i + 1}" for i in range(count)]
    states = {}
    for i, x in enumerate(names):
        r = 0.5 + 0.4 * (i + 1) / count
        migration = f"D*({names[i - 1]} - 2*{x} + {names[(i + 1) % count]})"
        rate = f"{r}*{x}*(1 - {x}/K) - q*E*{x} + {migration}"
        states[x] = {"rate": rate, "initial": 60, "min": 0}
    return ocp.Problem(
        title=f"A ring of {count} patches",
        parameters={"K": 80, "q": 0.04, "D": 0.1, "p": 2, "c": 1},
        definitions={"mean": f"({' + '.join(names)})/{count}"},
        states=states,
        controls={"E": {"min": 0, "max": 20, "label": "effort"}},
        objective={"sense": "maximize", "running": "(p*q*mean - c)*E", "discount": 0.05},
        time={"horizon": 30},
    )


if __name__ == "__main__":
    print(ocp.solve(ring(int(sys.argv[1]) if len(sys.argv) > 1 else 100)))
