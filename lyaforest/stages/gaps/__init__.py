"""The built-in gaps."""
