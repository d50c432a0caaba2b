"""Internal. Settings, and the flow from spectra to a table."""
