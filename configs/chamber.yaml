# A smog chamber: new particles form at 3 nm, grow by coagulation, and diffuse to the walls.
kernel: fuchs
params: {temperature: 20 degC, pressure: 1 atm, wall: 1e-4 /s, d0: 10 nm, dilution: 0.2 /h}
density: 1.4 g/cm^3
initial: none
source:
  lognormal: {number: 1e5 /cm^3/s, median_diameter: 3 nm, gsd: 1.2}
sink: wall * d0 / d_i + dilution
t_end: 6 h
