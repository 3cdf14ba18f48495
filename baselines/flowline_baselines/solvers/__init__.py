"""Exact optima, and the exact value of one policy, from a chain alone."""
