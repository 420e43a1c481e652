"""Smoothing and frequency stability with error bars, for sample streams of any length."""

__version__ = "0.1.0"
