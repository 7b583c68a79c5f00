"""The keys of a config, and how their values are written and read."""
