"""Particles by mass, from the sizes, modes and files that a config states."""
