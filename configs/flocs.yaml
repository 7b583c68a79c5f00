# Flocs of latex in stirred water: Brownian motion and shear build them, and shear breaks them.
kernel: sticking * (brownian_continuum + shear)
breakage: rate * (shear_rate / G0)^1.6 * d_i / d0
daughters: halves
params:
  sticking: 0.5
  shear_rate: [25 /s, 50 /s, 100 /s]
  temperature: 20 degC
  viscosity: 1 mPa s
  rate: 1e-3 /s
  G0: 50 /s
  d0: 1 um
density: 1.05 g/cm^3
fractal_dimension: 2.3
primary_diameter: 1 um
smallest_mass: 0.55 pg
initial:
  monodisperse: {number: 4e7 /cm^3, diameter: 1 um}
t_end: 2 h
