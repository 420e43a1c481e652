"""Stages: an operator on each channel of a signal, and the rows that come of it."""
