"""Checks this installation against the exact solutions."""
