"""The three ways in which `inpaint` fills a hole: `specks` by regression, `gaps` by a denoiser, and `smooth`."""
