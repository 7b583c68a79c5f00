"""The terms of the rates for the processes beside merging."""
