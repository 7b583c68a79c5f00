"""The terms of the rates that mergers make."""
