"""A rule on state observations, with its env and its value."""

from flowline_baselines import ThresholdPolicy, evaluate
from support import changed, make

LINE = changed("one-failure", discount_rate=0.3, max_jobs=6)
BELOW_TWO = evaluate(ThresholdPolicy(LINE, 2)).value


def state_env(line=LINE, **options):
    return make(line, observation="state", **options)


def below_two(seen):
    return seen[..., 2] < 2
