import numpy as np
from flowline_agents.legacy.sampled.exogenous_reward import WithoutExogenousReward
from hypothesis import given, settings

from flowline_agents.learners.model_based.exogenous import exogenous_columns
from support import any_lines
from unit.agents.learning.test_exogenous import endless


@settings(max_examples=15)
@given(any_lines)
def test_what_is_taken_out_depends_on_the_machines_condition_alone(line):
    """Conditions move alike under every policy, so then the optimum stays."""
    env, rng = WithoutExogenousReward(endless(128, line), 30), np.random.default_rng(0)
    twin = endless(128, line)
    env.reset(seed=0)
    exogenous_columns(twin, 30, seed=0)
    twin.reset()
    for _ in range(40):
        conditions, actions = twin.unwrapped.state[:, -1].copy(), rng.integers(2, size=128)
        taken = twin.step(actions)[1] - env.step(actions)[1]
        assert all(np.ptp(taken[conditions == each]) < 1e-9 for each in set(conditions))


def test_most_of_the_noise_in_long_returns_goes():
    def spread(env):
        env.reset(seed=0)
        rewards = [env.step(np.ones(512, dtype=int))[1] for _ in range(4000)]
        return np.sum(rewards[1000:], axis=0).var()

    plain = spread(endless(512, "circuit-boards"))
    assert spread(WithoutExogenousReward(endless(512, "circuit-boards"), 200)) < plain / 2
