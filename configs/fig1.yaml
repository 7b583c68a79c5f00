# The whole survey of Lee (2001), figure 1: 75 runs.
cases:
  # Orderly growth (section 4.1). The small-x limits come slowly, so some grids are long.
  - {mu: [-1/2, -1/6], nu: [0, 1/3, 2/3, 1]}
  - {mu: 0, nu: {from: 0, to: 1, step: 1/6}}
  - {mu: 1/6, nu: [1/6, 1/3, 1/2], decades: 40}
  - {mu: 1/6, nu: 2/3, decades: 60}
  - {mu: 1/3, nu: 1/3, decades: 35}
  - {mu: 1/3, nu: 1/2, decades: 45}

  # The borderline lambda = 1 (section 4.2); (0, 1) is above.
  - {mu: 1/6, nu: 5/6}
  - {mu: 1/3, nu: 2/3}
  - {mu: 1/2, nu: 1/2}

  # Gelation (section 4.3, Table 1).
  - {mu: {from: 1/6, to: 1, step: 1/6}, nu: 1, decades: 35}
  - {mu: {from: 1/3, to: 5/6, step: 1/6}, nu: 5/6, decades: 35}
  - {mu: [1/2, 2/3], nu: 2/3, decades: 35}
  - {mu: 7/12, nu: 7/12, decades: 35}
  - {mu: 3/4, nu: 3/4, decades: 35}
  - {mu: 11/12, nu: 11/12, decades: 35}

  # Instantaneous gelation (section 4.4). This part is a reconstruction: the paper's text names
  # the three values of nu, and says only that there are six values of mu at nu = 7/6.
  - {mu: &mu [-1/2, -1/6, 0, 1/3, 2/3, 1], nu: 7/6, decades: 20, n_min: &n_min [1e-30, 1e-35]}
  - {mu: *mu, nu: 3/2, decades: 10, n_min: *n_min}
  - {mu: *mu, nu: 2, decades: 7, n_min: *n_min}
