"""Moves particles and their Gauss-law field together."""
