"""From a call to its files and its report: batches, tiles, gates and clusters."""
