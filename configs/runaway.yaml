# The two cases with nu = 7/6 that Lee (2001) left open, at smaller n_min. About half a minute.
nu: 7/6
decades: 14
bins_per_decade: 80    # so far down, the spectrum's front is very steep
cases:
  - {mu: 2/3, n_min: [1e-60, 1e-100]}
  - {mu: 1, n_min: [1e-100, 1e-200]}
