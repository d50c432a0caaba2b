"""Internal. Files and spectra in, files out."""
