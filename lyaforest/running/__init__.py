"""Internal. Passes, workers, checkpoints and partial sums. Nothing here knows any science."""
