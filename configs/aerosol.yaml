# Brownian coagulation of 0.5 micron spheres with a few large ones, for a day (docs/config.md).
kernel: brownian-continuum
initial: {1: 1, 27: 0.01}
decades: 5
times: [2.15, 21.5]
t_end: 51.5
