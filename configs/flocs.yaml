# Flocs of latex in stirred water: Brownian motion and shear build them, and shear breaks them.
kernel: efficiency * (brownian_continuum + shear)
breakage: rate * (shear_rate / G0)^2 * (d_i / d0)^2
params:
  efficiency: 0.5
  shear_rate: [25 /s, 50 /s, 100 /s]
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
t_end: 2 h
