"""The upper limits on what a user can ask for, all in one place.

The code that reads an input checks it against its limit, and refuses it with a message that names
the limit. Most limits only keep a mistake from using up the time or the memory, and can be raised
at that cost. `POWER_OF_TEN` and `DECADES_LAPLACE` follow from the range of double precision, and
cannot. The docs state the limits, chiefly in docs/config.md, and must be kept in step. No
limit should be lowered, since a config that works today could then be refused.
"""

# The config file.
CONFIG_BYTES = 1 << 20  # its size: 1 MiB
NESTING = 20  # levels of lists and mappings within one another
VALUES = 1_000_000  # values in it, once its YAML aliases are expanded
RUNS = 200_000  # runs, one for each combination of the values that it lists

# One problem.
EXPONENT = 5  # the largest |mu| and |nu|, where the kernel goes as i^mu j^nu for i << j
TIMES = 2_000  # output times in the key `times`
MOMENTS = 100  # orders in the key `moments`
INITIAL_SIZES = 10_000  # single sizes in a spectrum that the config spells out
MODES = 100  # continuous distributions, such as lognormals, that add up to one spectrum
HISTORY_ROWS = 100_000  # times in the table of a parameter that changes in time
TIME_PIECES = 250_000  # pieces into which a run's time is cut, so that the rates are smooth in each

# The grid of masses.
BINS_PER_DECADE = 500
BINS = 10_000
BINS_DENSE = 2_500  # bins, where a table or a matrix has an entry for every pair of them
DECADES = 100  # decades of mass, for the sectional and the collocation method
DECADES_LAPLACE = 140  # those for the Laplace method, whose third moment must not overflow
POWER_OF_TEN = 290  # no rate or moment on the grid may exceed 10 to this power

# A data file, with measured spectra or with a log of some parameter.
CSV_BYTES = 16 << 20  # its size: 16 MiB
CSV_LINE = 1 << 20  # characters in one line
CSV_ROWS = 250_000
CSV_CELLS = 10_000_000
SCANS = 2_000  # spectra in a measured series

# `coagsurvey fit`.
FREE = 8  # parameters that one fit adjusts
FITS = 1_000  # fits that one config expands to
