"""The account of a run: the path used and lost, the doubts about it, and its warnings."""
