"""The paper's theorems, tables and questions."""

# Stored pickles find these here.
from flowline_baselines.paper.printed_tables import Figure, Reproduction, Tally  # noqa: F401
