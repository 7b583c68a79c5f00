"""The parts of scripts/benchmark.py. Each `measure` takes a folder for its files."""
