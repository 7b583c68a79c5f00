"""The error terms of the sectional method. `model.py` says which value takes which."""
