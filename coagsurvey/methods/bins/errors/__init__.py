"""The error terms of the sectional method, which solves for the mass in each bin of a grid.

The error estimate of a measured value is the total of named terms (`core/estimate.py`). The main
one compares the run with a second run on a coarser grid, and is in `methods/error_model.py`. Most
terms here are for errors that this comparison can miss, since the two runs share them or agree by
chance. All are computed from a stored run, and none changes the solution.

| Module | Holds |
|---|---|
| `model` | Which value takes which terms. Begin here. |
| `truncation` | The errors from the two ends of the grid, and from bins too empty to react |
| `position` | The errors that depend on where a particle falls within its bin |
| `peak_width` | The errors of the mean diameter and its spread, from the width of the bins |
| `magnified` | The error from a peak's false width, once `growth` has magnified it |
| `richardson` | The extrapolation to bins of no width, for a run with an `accuracy` |
| `characteristics` | The error model of a run without mergers, which follows the particles' paths |

To add a term, write a function under `@error_term`, and have `model.py` call it. Users' scripts
depend on a term's name, so it must not change. The first paragraph of its docstring is copied into
docs/method.md. A term's formula may change, if `scripts/error_bars.py` still finds that the
estimates cover the true errors.
"""
