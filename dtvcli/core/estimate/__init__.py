"""All that looks at data in order to choose."""
