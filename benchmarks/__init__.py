"""Measurements of flowline-gym beside its peers. Run `python -m benchmarks`."""
