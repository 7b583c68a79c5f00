"""The kernel A(i, j), which is the rate coefficient for mergers of the masses i and j.

A config gives a kernel by name, as a formula, or as a Python function. This package reads it into a
`KernelSpec`, evaluates it, and examines it before a solver relies on it. The rates of the other
processes, such as a sink, are given in the same way and use the same code. So a *rate* here is the
kernel or any of those.

From the config to a `KernelSpec`:

    spec             The record that describes a rate.
    keys, read       The kernel's config keys, and how one run's kernel is read from them.
    params           The values of the names in a rate.
    named, si_forms  The kernels that have a name, and their formulas in SI units.
    formula          The parser and the evaluator of formulas.
    built_in         The names that any formula may use, such as the radius `r_i`.
    dimension_check  The dimensional analysis of a formula.

These modules must import NumPy only inside functions, so that a config can be read without it.

From a `KernelSpec` to numbers:

    kernel           Evaluates a rate on arrays of masses.
    examine          The checks before a run.
    exponents        Measures the exponents mu, nu and lambda, by way of `slopes` and `noise`.
    breaks           Treats jumps and kinks.
    diagonal         Treats a singularity at i = j.
    roughness        Finds variation between neighbouring masses, such as with parity.
    timeline         Finds the times at which a time-dependent rate switches or has a pulse.
    low_rank         Approximates such a rate by a short sum of its values at fixed times.

The exponents are defined by A(a i, a j) = a^lambda A(i, j), and A ~ i^mu j^nu for i << j.

To add a named kernel, see `named.py`. This file must import nothing, so that the first group of
modules can be loaded without the second.
"""
