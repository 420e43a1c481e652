"""Stateless mathematics on NumPy and SciPy: weights, error budgets, noise models, edf, bounds."""
