"""The bins method of Lee (2001), section 3. docs/method.md has the mathematics."""
