# K as lambda falls to 1, along mu = nu and along nu = 1. About ten seconds.
method: laplace
cases:
  - {mu: [0.01, 0.02, 0.04, 0.06, 0.1], nu: 1}
  - {mu: 0.55, nu: 0.55}
  - {mu: 0.54, nu: 0.54}
  - {mu: 0.53, nu: 0.53, decades: 140}
  - {mu: 0.52, nu: 0.52}
  - {mu: 0.515, nu: 0.515}
  - {mu: 0.51, nu: 0.51}
