# Soot in a hot exhaust: primary particles gather into open aggregates, or into compact spheres.
kernel: fuchs
params: {temperature: 600 K, pressure: 1 atm}
density: 1.8 g/cm^3
fractal_dimension: [1.8, 3]
primary_diameter: 20 nm
initial:
  lognormal: {number: 1e9 /cm^3, median_diameter: 20 nm, gsd: 1.2}
t_end: 5 s
