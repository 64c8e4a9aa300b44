"""The numeric core: arrays in, results out. It knows no path, no file format and no terminal."""
