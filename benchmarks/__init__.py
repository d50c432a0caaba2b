"""Long runs that measure accuracy and speed. Start them with ``python -m benchmarks.NAME``."""
