# Flocs under stepped shear: they grow, are broken up by hard stirring, and grow back.
kernel: efficiency * (brownian_continuum + shear)
breakage: rate * (shear_rate / G0)^2 * (d_i / d0)^2
params:
  shear_rate: {stepwise: {0 min: 40 /s, 40 min: 120 /s, 60 min: 20 /s}}
  efficiency: 0.5
  temperature: 20 degC
  viscosity: 1 mPa s
  rate: 0.01 /s
  G0: 50 /s
  d0: 20 um
density: 1.05 g/cm^3
fractal_dimension: 2.3
primary_diameter: 1 um
smallest_mass: 0.3 pg     # nothing breaks below about one primary
initial:
  lognormal: {number: 1e8 /cm^3, median_diameter: 1 um, gsd: 1.15}
times: [40 min, 60 min]
t_end: 90 min
