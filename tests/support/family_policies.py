"""Families to train and to score on, and a policy that reads their context."""

from flowline_gym import line_family
from support import VARY

SEEN, UNSEEN = (line_family("three-failures", VARY, 3, seed) for seed in (0, 1))


def by_context(seen):
    """From observation="state": a level of about 2 / holding_cost jobs."""
    return (seen[:, 0] > 0) | (seen[:, 2] < 2 / 10.0 ** seen[:, 4])
