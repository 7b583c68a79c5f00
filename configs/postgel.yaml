# Past the gel point: the three cases of Lee (2001), sections 3 and 4.3. A few seconds.
cases:
  - {mu: 1/3, nu: 1, t_end: 4, times: [3.73, 3.74, 3.75, 3.8]}
  - {mu: 2/3, nu: 2/3, t_end: 5}
  - {mu: 1, nu: 1, t_end: 1.25}
