"""What every other part is built on."""
