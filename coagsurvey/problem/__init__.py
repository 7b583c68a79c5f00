"""What is solved, and when it is recorded. All of it is dimensionless, and free of numerics."""
