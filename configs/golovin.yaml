# Cloud drops with Golovin's kernel, which has an exact solution: the test of Shima et al. (2009).
kernel: golovin
params: {coefficient: 1500 /s}
density: 1 g/cm^3
initial:
  exponential: {number: 2^23 /m^3, radius: 30.531 um}
t_end: 1 h
