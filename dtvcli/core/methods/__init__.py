"""A file for each command: its checked options, and the plan that they make of an image."""
