import numpy as np
import pytest
from hypothesis import given, settings

from flowline_agents.learners.model_based.exogenous import exogenous_columns
from flowline_agents.legacy.sampled.exogenous_reward import WithoutExogenousReward
from flowline_agents.runs.overrides import recipe
from flowline_agents.runs.stored_settings import to_stored
from flowline_gym import InputError
from support import REENTRANT, any_lines, make_vec


def endless(copies, line="three-failures", **options):
    return make_vec(copies, line, max_episode_steps=None, **options)


@pytest.mark.parametrize(
    ("line", "options", "count"),
    [
        ("three-failures", {}, 3),
        ("three-failures", {"information": "status"}, 1),
        ("three-failures", {"information": "none"}, 0),
        (REENTRANT, {}, 4),
    ],
)
def test_the_experiment_finds_the_columns_of_the_repairs(line, options, count):
    env = endless(512, line, **options)
    (width,) = env.single_observation_space.shape
    assert exogenous_columns(env, 100, seed=0).tolist() == list(range(width - count, width))


@pytest.mark.parametrize(("copies", "steps"), [(4, 0), (4, 2), (512, 0)])
def test_too_small_an_experiment_takes_no_queue_for_exogenous(copies, steps):
    assert set(exogenous_columns(endless(copies), steps, seed=0)) <= {34, 35, 36}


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


@pytest.mark.parametrize("change", [{"num_envs": 3}, {"random_starts": True}, {"reward_spread": None}])
def test_a_recipe_that_cannot_hold_the_experiment_is_refused(change):
    with pytest.raises(InputError, match="exogenous_test needs"):
        recipe("plain-ppo", **change)
    assert to_stored(recipe("plain-ppo", **change, exogenous_test=0))["exogenous_test"] == 0
