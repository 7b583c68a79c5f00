"""The limits on input. docs/config.md states them."""

CONFIG_BYTES = 1 << 20
NESTING = 20
VALUES = 1_000_000  # in a config, with its aliases expanded
RUNS = 200_000
EXPONENT = 5  # |mu| and |nu|
BINS_PER_DECADE = 500
BINS = 10_000
BINS_DENSE = 2_500  # where a table or a matrix has an entry for every pair of bins
DECADES = 100
DECADES_LAPLACE = 140  # M_3 must stay a floating-point number
POWER_OF_TEN = 290  # the largest that a rate or a moment may reach on the grid
TIMES = 2_000
MOMENTS = 100
INITIAL_SIZES = 10_000
MODES = 100
CSV_BYTES = 16 << 20
CSV_LINE = 1 << 20  # characters
CSV_ROWS = 250_000
CSV_CELLS = 10_000_000
HISTORY_ROWS = 100_000
TIME_PIECES = 250_000  # into which a run's time is cut, so that a rate is smooth in each
SCANS = 2_000  # of a measured series
FREE = 8  # values in a fit
FITS = 1_000
