"""An age-structured stock with Beverton-Holt recruitment, fished by one selective gear.

Fish pass through classes of equal length h, which span ten years; the last keeps the oldest:

    N_1' = R S / (S + H) - N_1 / h - (M + s_1 F) N_1,
    N_i' = (N_(i-1) - N_i) / h - (M + s_i F) N_i.

S is the weight of the mature fish, and s_i the share of class i that the gear can catch.

Usage: python examples/ages.py [CLASSES]
"""

import math
import sys

import ocp

OLDEST, MATURE, CAUGHT = 10, 2, 3


def ages(count: int) -> ocp.Problem:
    step, states, spawners, catchable = OLDEST / count, {}, [], []
    for i in range(count):
        age, name = (i + 0.5) * step, f"N{i + 1}"
        weight = (1 - math.exp(-0.4 * age)) ** 3
        selected = 1 / (1 + math.exp(-2 * (age - CAUGHT)))
        entering = f"N{i}/h" if i else "R*S/(S + H)"
        leaving = f" - {name}/h" if i < count - 1 else ""
        rate = f"{entering}{leaving} - (M + {selected}*F)*{name}"
        states[name] = {"rate": rate, "initial": 3 * step * math.exp(-0.2 * age), "min": 0}
        spawners += [f"{weight}*{name}"] if age > MATURE else []
        catchable.append(f"{selected * weight}*{name}")
    return ocp.Problem(
        title=f"A stock of {count} age classes",
        parameters={"h": step, "M": 0.2, "R": 4, "H": 1},
        definitions={"S": " + ".join(spawners), "catch": f"F*({' + '.join(catchable)})"},
        states=states,
        controls={"F": {"min": 0, "max": 1, "label": "fishing mortality"}},
        objective={"sense": "maximize", "running": "catch - 0.5*F - 0.8*F^2", "discount": 0.05},
        time={"horizon": 30, "unit": "year"},
    )


if __name__ == "__main__":
    print(ocp.solve(ages(int(sys.argv[1]) if len(sys.argv) > 1 else 40)))
