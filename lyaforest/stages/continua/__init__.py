"""The built-in continua."""
