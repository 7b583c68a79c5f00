# Smoke in still air for a day: Brownian coagulation of a lognormal mode.
kernel: fuchs
params: {temperature: 288 K, pressure: 1000 hPa}
density: 1 g/cm^3
initial:
  lognormal: {number: 1e5 /cm^3, median_diameter: 50 nm, gsd: 1.74}
t_end: 24 h
