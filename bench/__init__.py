"""Benchmarks (`python -m bench`) and Monte Carlo validation (`python -m bench.validation`)."""
