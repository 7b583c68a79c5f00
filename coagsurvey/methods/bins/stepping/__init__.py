"""Steps in time. They know the terms by their addresses alone."""
