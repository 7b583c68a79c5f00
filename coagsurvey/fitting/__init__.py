"""Fits a config's free values to its measurements. It only ever asks for runs."""
