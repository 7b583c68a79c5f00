"""Results on disk. No file is ever changed in place; docs/file-format.md says how that works."""
