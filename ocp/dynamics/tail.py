"""What an orbit would earn after its end, where the controls are known no further.

The earnings s_k of equal windows of time are taken to go on by s_k = a s_(k-1) + b s_(k-2), which
is exact for two exponentials and for (c + d t) exp(-rho t). Summed over the later windows,

    remainder = ((a + b) s_n + b s_(n-1)) / (1 - a - b).

With b = 0 this is Aitken's rule, which serves unless the second term clearly explains more.
"""

import numpy as np

from ocp.dynamics.flow import clock
from ocp.dynamics.integration import Orbit
from ocp.errors import NoSolutionError

# The windows cover the orbit's second half: two more than the longer recurrence needs.
WINDOWS = 6
# The second term must cut the misfit by this factor, which a cycle in the payoff does not.
CLEARLY = 100
# A window that earns less than this share of the whole is the integrator's error.
NEGLIGIBLE = 1e-10


def remainder(orbit: Orbit) -> float:
    earned = orbit.earned(orbit.times[-1] * np.linspace(0.5, 1, WINDOWS + 1))
    sums, noise = np.diff(earned), NEGLIGIBLE * abs(earned[-1])
    if np.abs(sums[-2:]).max() <= noise:
        return 0.0
    earlier = np.column_stack([sums[1:-1], sums[:-2]])
    fits = [np.linalg.lstsq(earlier * [1, b], sums[2:], rcond=None)[0] for b in (0, 1)]
    short, long = (np.abs(earlier @ fit - sums[2:]).max() for fit in fits)
    a, b = fits[int(short > CLEARLY * long + noise)]
    if np.abs(np.roots([1, -a, -b])).max() >= 1:
        raise NoSolutionError(
            f"The controls are known up to t = {clock(orbit.flow.problem, orbit.times[-1])}, and"
            " the discounted payoff is not falling by then, so its sum over an infinite horizon"
            " cannot be told. Give a finite horizon."
        )
    return float(((a + b) * sums[-1] + b * sums[-2]) / (1 - a - b))
