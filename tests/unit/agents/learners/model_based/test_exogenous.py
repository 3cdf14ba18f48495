import pytest

from flowline_agents.learners.model_based.exogenous import exogenous_columns
from flowline_agents.learners.overrides import recipe
from flowline_agents.learners.registry import to_stored
from flowline_gym import InputError
from support import REENTRANT, make_vec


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


def test_a_recipe_that_cannot_hold_the_experiment_is_refused():
    with pytest.raises(InputError, match="exogenous_test needs"):
        recipe("model-ppo", num_envs=3)
    assert to_stored(recipe("model-ppo", num_envs=3, exogenous_test=0))["exogenous_test"] == 0
