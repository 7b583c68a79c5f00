"""The problems, shared by the drivers. This runs in the peers' environment too."""

import json
import math
from typing import NamedTuple


class Problem(NamedTuple):
    mu: int
    nu: int
    t: float
    second_moment: float  # exact, at t
    decades: int  # enough to hold the spectrum at t


PROBLEMS = {
    "A = 1": Problem(0, 0, 1e8, 1 + 1e8, 11),
    "A = (i+j)/2": Problem(0, 1, 18.0, math.exp(18), 12),
    "A = ij": Problem(1, 1, 0.999, 1000.0, 9),
}
COOLING = 320, 260  # K: `smoke`, with a temperature that goes straight from one to the other


def emit(problem: str, setting: str, error: float, seconds: float) -> None:
    """One point of the comparison, as a line that compare.py picks out of the output."""
    print("POINT", json.dumps([problem, setting, error, seconds]), flush=True)
