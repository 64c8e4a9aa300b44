"""Which PSF to use: a formula, a file put right, the optics, or an estimate from the image."""
