"""What every other package shares: the grid, a run's results, limits, errors and words."""
