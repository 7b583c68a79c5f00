"""The Laplace method: Smoluchowski's discrete equation, solved for the spectrum's transform.

It takes only the `power` kernel, A(i, j) = (i^μ j^ν + i^ν j^μ) / 2 with 0 ≤ μ ≤ ν ≤ 1, before
gelation. For that kernel the transform G_2(s) = Σ k² n_k exp(-s k) obeys a closed equation, which
is solved on a grid in ln s. That gives the moments and the first few n_k to about seven digits,
but not the whole spectrum.

The method is an independent check of the others, and so must share no discretisation with them.
"The Laplace method" in docs/method.md has an overview.

| Module | Job |
|---|---|
| `method.py` | The `Solver` class, which is all that the rest of the package uses |
| `numerics.py` | The settings of one run's resolution |
| `gelation.py` | Finds out whether a run would gel before its t_end |
| `operators.py` | The grid in ln s, and the weights of the integrals and derivatives on it |
| `rates.py` | The equation, and its compiled right-hand side |
| `moments.py` | The moments, from the transform |
| `driver.py` | Steps one run in time, and collects its outputs |
| `errors.py` | The error model |
"""
