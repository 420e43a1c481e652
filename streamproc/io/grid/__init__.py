"""Rows onto a sample grid, as an `Interpretation` says. Nothing here guesses."""
