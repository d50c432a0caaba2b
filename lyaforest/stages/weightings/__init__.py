"""The built-in weightings."""
