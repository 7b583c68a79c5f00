"""What is solved and when it is recorded, in the solver's units and free of numerics."""
