"""The program's version, stored with every run."""

__version__ = "0.4.0"
