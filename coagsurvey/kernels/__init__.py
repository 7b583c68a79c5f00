"""Rate coefficients A(i, j): the named families, formulas, and the exponents of either."""
