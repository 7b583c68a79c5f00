# For `coagsurvey fit`: the sticking probability and the wall loss, from synthetic scans.
measured:
  file: example:synthetic-scans.csv     # shipped with the program; put your own file here
  size: diameter [nm]
  amount: dN/dlogD [1/cm^3]
kernel: fuchs-sticking
sink: wall * d0 / d_i
params: {sticking: 1, wall: 1e-5 /s, d0: 100 nm, temperature: 293 K, pressure: 1 atm}
density: 1.5 g/cm^3
fractal_dimension: 2.3
primary_diameter: 8 nm
fit:
  params.sticking: [0.05, 3]
  params.wall: [1e-7 /s, 1e-2 /s]
