"""The minimisers: a prior's proximal step, and ADMM for any data term."""
