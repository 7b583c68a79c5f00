# The 15 gelling cases of Table 1 of Lee (2001), by the sectional method. A few seconds.
decades: 35
cases:
  - {mu: {from: 1/6, to: 1, step: 1/6}, nu: 1}
  - {mu: {from: 1/3, to: 5/6, step: 1/6}, nu: 5/6}
  - {mu: [1/2, 2/3], nu: 2/3}
  - {mu: 7/12, nu: 7/12}
  - {mu: 3/4, nu: 3/4}
  - {mu: 11/12, nu: 11/12}
