"""DustPy and PySDM on the three exact problems. For the benchmark only."""
