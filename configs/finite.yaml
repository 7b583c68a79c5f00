# Does the sectional cut-off n_min behave like a system of 1/n_min particles?
# Three kernels with nu > 1, by exact simulation, by tau-leaping, and by the sectional method.
cases:
  - {mu: 1/3, nu: [3/2, 2], method: montecarlo, n0: [1e3, 1e4, 1e5, 1e6], realizations: 100}
  - {mu: 1, nu: 3/2, method: montecarlo, n0: [1e3, 1e4, 1e5, 1e6], realizations: 100}
  - {mu: 1/3, nu: [3/2, 2], method: leaping, n0: [1e6, 1e10, 1e15, 1e20, 1e30], realizations: 12}
  - {mu: 1, nu: 3/2, method: leaping, n0: [1e6, 1e10, 1e15, 1e20, 1e30], realizations: 12}
  - {mu: 1/3, nu: [3/2, 2], n_min: [1e-4, 1e-6, 1e-10, 1e-15, 1e-20, 1e-30]}
  - {mu: 1, nu: 3/2, n_min: [1e-4, 1e-6, 1e-10, 1e-15, 1e-20, 1e-30]}
