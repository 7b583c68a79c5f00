# Steady states of a source of monomers, for kernels with nu - mu < 1. A few seconds.
source: 1
initial: none
cases:
  - {mu: 0, nu: [0, 1/3, 1/2]}
  - {mu: [-1/4, 1/4], nu: 1/4}
  - {mu: 1/2, nu: [1/2, 1]}
