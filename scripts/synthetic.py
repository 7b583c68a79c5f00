"""Writes the data of the example `fit` again."""

import sys

import numpy as np
from environment import ROOT

sys.path.append(str(ROOT / "tests"))
from experiments import Chamber, noisy  # noqa: E402

TITLE = """\
# Synthetic data, from scripts/synthetic.py: no instrument measured these scans.
# True values: sticking 0.6, wall 6e-5 /s. There is counting noise, and a gain that varies by 1%.
# The titles are diameters in nm, and the amounts dN/dlogD per cm^3.
"""

if __name__ == "__main__":
    chamber = Chamber(factor=1, sticking=0.6)
    numbers = noisy(chamber.numbers(), np.random.default_rng(0), counts=1e5, gain=0.01)
    chamber.write(ROOT / "configs/synthetic-scans.csv", numbers, TITLE)
