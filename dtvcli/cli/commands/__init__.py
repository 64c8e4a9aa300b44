"""A file for each command: its options and its help. Each imports its method only when it runs."""
