"""Sets `leaping` beside `montecarlo`, from n0 = 1e5 to 1e8. About six minutes on one core.

It exits with 1 if a pair is more than three combined error bars apart.
"""

import math
import sys

from coagsurvey import analyze, solve

# The orderly kernel's t_half scatters by half of itself, so M_2 at a fixed time stands in for it.
KERNELS = [
    ({"mu": 0, "nu": 0.5, "t_end": 30}, "M2"),
    ({"mu": 1 / 3, "nu": 1}, "t_half"),
    ({"mu": 1, "nu": 1.5}, "t_half"),
    ({"mu": 1 / 3, "nu": 2}, "t_half"),
]
REALIZATIONS = {1e5: (200, 200), 1e6: (80, 80), 1e7: (16, 60), 1e8: (4, 30)}

if __name__ == "__main__":
    worst = 0.0
    for settings, name in KERNELS:
        for n0, counts in REALIZATIONS.items():
            exact, leaps = (
                analyze(solve(**settings, method=method, n0=n0, realizations=count))
                for method, count in zip(("montecarlo", "leaping"), counts, strict=True)
            )
            off = leaps[name] / exact[name] - 1
            bar = math.hypot(exact[f"{name}_err"], leaps[f"{name}_err"]) / exact[name]
            worst = max(worst, abs(off) / bar)
            print(f"{settings}, n0 = {n0:g}: {name} is off by {off:.2%} +/- {bar:.2%}", flush=True)
    sys.exit(worst > 3)
