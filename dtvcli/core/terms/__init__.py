"""The data terms f(A u, y)."""
