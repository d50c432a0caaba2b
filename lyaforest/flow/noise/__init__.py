"""The calibration of the error arrays: its samples, its sums, and its effect on the result."""
