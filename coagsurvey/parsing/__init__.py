"""From text to typed values: YAML, numbers, units and axes. It knows no key by name."""
