"""Doing runs, here or on a cluster, and storing them."""

from flowline_agents.runs.run_folder import Run  # noqa: F401 (stored pickles find it here)
