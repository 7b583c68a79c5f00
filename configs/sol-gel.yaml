# What changes when the gel sweeps up the sol? Ten seconds.
# Each kernel runs past its gel time with an inert gel, with a reactive one, and as a finite system.
cases:
  - {mu: 1, nu: 1, t_end: 2, gel: [inert, reactive], decades: 10}
  - {mu: 1, nu: 1, t_end: 2, method: montecarlo, n0: 1e6, realizations: 40}
  - {mu: 1/2, nu: 1, t_end: 4, gel: [inert, reactive], decades: 12}
  - {mu: 1/2, nu: 1, t_end: 4, method: montecarlo, n0: 1e6, realizations: 40}
  - {mu: 1/2, nu: 1, t_end: 4, method: leaping, n0: 1e15, realizations: 4}
  - {mu: 1/3, nu: 3/2, t_end: 1, n_min: 1e-6, decades: 6, gel: inert}
  - {mu: 1/3, nu: 3/2, t_end: 1, n_min: 1e-6, decades: 6, gel: reactive, n0: 1e6}
  - {mu: 1/3, nu: 3/2, t_end: 1, method: montecarlo, n0: 1e6, realizations: 40}
