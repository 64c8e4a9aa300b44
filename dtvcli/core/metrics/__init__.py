"""How far an image is from a reference."""
