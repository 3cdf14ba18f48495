"""Doing runs, here or on a cluster, and storing them."""
