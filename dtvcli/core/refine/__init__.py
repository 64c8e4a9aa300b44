"""The fitted stages that follow the convex problem."""
