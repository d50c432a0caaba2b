"""Bias and error bars on mocks of known power."""
