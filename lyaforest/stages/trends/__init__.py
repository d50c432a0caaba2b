"""The built-in trends."""
