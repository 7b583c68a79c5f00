# The onset of rain by Long's kernel, in a clean cloud and in a polluted one with as much water.
kernel: long
density: 1 g/cm^3
initial:
  exponential: {total_mass: 1 g/m^3, radius: [12 um, 10 um]}
t_end: 40 min
