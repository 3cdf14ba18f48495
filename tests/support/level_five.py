"""One threshold rule on the default line, and its value."""

from flowline_baselines import (
    ThresholdPolicy,
    evaluate,
)


def level_five(state):
    return (state[..., 0] > 0) | (2 * state[..., 2] - state[..., 1] < 5)


FIVE = evaluate(ThresholdPolicy("three-failures", 5)).value
