"""Internal. What users pass in: checked, stripped of units, and written as plain values."""
