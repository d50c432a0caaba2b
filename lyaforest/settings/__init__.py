"""Internal. The estimator's arguments, checked and stripped of units."""
