"""A line as a Markov chain: machine conditions, job layouts, the count of states, and the tables."""

# Stored pickles find Chain and Event here.
from flowline_gym.chain.arrays import in_blocks, read_only  # noqa: F401
from flowline_gym.chain.tables import Chain, build_chain  # noqa: F401
from flowline_gym.events import Event  # noqa: F401
