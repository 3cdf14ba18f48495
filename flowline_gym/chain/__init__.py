"""A line as a Markov chain: machine conditions, job layouts, the count of states, and the tables."""

from flowline_gym.chain.tables import Chain, build_chain, read_only  # stored solutions find Chain here

__all__ = ["Chain", "build_chain", "read_only"]
