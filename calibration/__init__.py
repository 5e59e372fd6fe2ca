"""Scripts that derive the constants of maggs that are fitted, and not worked out. Run one with `python -m`."""
