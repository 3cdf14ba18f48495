"""Doing runs: jobs, the processes and clusters that do them, and sending an agent there."""
