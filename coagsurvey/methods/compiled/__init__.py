"""What the methods need of numba: its flags, a cache, vectors, and calls by address."""
