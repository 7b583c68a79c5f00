# New particles form for some hours, and grow by condensation, while a background scavenges them.
kernel: fuchs
params: {temperature: 285 K, pressure: 1000 hPa, GR: 3 nm/h, peak: 3 h, width: 1 h}
density: 1.4 g/cm^3
initial:
  lognormal: {number: 1000 /cm^3, median_diameter: 120 nm, gsd: 1.6}
source:
  lognormal: {number: 2 /cm^3/s, median_diameter: 3 nm, gsd: 1.15}
source_factor: exp(-((t - peak) / width)^2)
growth: GR
growth_of: diameter
times: [3 h, 6 h, 9 h]
t_end: 14 h
