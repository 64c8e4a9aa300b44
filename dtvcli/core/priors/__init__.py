"""The priors R(u). `models.MODELS` lists them."""
