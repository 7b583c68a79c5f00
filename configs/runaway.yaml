# The two cases with nu = 7/6 that Lee (2001) left open, at smaller n_min. About a minute.
nu: 7/6
decades: 20
cases:
  - {mu: 2/3, n_min: [1e-45, 1e-60, 1e-80]}
  - {mu: 1, n_min: [1e-60, 1e-100, 1e-150]}
