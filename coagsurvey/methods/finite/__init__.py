"""Finite systems: the exact merger process, and its approximation for large n0."""
