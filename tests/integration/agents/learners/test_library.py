"""The sb3- agents are the library's own."""

import pytest
import sb3_contrib
import stable_baselines3
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from flowline_agents import FlowlineVecEnv, train
from flowline_agents.execution.agents import resolve_agents
from flowline_agents.learners.overrides import recipe
from flowline_gym import FlowlineVectorEnv, InputError, load_line
from flowline_gym.audit.usage import recording
from flowline_gym.envs.stacks import layers_of
from support import DISPATCHING, train_recipe

CLASSES = {
    "sb3-ppo": stable_baselines3.PPO,
    "sb3-dqn": stable_baselines3.DQN,
    "sb3-a2c": stable_baselines3.A2C,
    "sb3-recurrent-ppo": sb3_contrib.RecurrentPPO,
}


def trained(name, steps, **changes):
    line = load_line("hidden-breakdown")
    with recording(line) as record:
        model = train_recipe(recipe(name, steps=steps, **changes), line)
        return model, record.steps(), record.uses()


@pytest.mark.parametrize("information", ["full", "status"])
@pytest.mark.parametrize("name", CLASSES)
def test_every_part_is_the_librarys_and_the_env_is_bare(name, information):
    model, steps, uses = trained(name, 2500, information=information)
    assert (type(model), uses) == (CLASSES[name], [])
    assert 1250 < steps == model.num_timesteps <= 2500
    buffer = model.replay_buffer if name == "sb3-dqn" else model.rollout_buffer
    for part in (buffer, model.policy.optimizer, *model.policy.modules()):
        assert type(part).__module__.startswith(("stable_baselines3.", "sb3_contrib.", "torch."))
    stacked = [VecFrameStack] * (information == "status" and name != "sb3-recurrent-ppo")
    layers = [type(layer) for layer in layers_of(model.get_env())]
    assert layers == [VecNormalize, *stacked, FlowlineVecEnv, FlowlineVectorEnv]


@given(st.sampled_from(list(CLASSES)), st.integers(2, 3_000_000))
def test_a_rollout_fits_any_budget_and_the_nearer_tuned_settings_are_taken(name, steps):
    own, nearer = (recipe(name, steps=each) for each in (steps, 10**5 if steps <= 550_000 else 10**6))
    assert own.rollout <= steps
    assert (own.learning_rate, own.layers, own.max_gamma) == (
        nearer.learning_rate,
        nearer.layers,
        nearer.max_gamma,
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"even_sampling": True}, "even_sampling"),
        ({"optimizer": "soap"}, "optimizer"),
        ({"algorithm": "dqn"}, "algorithm"),
        ({"steps": 100, "num_envs": 512}, "over the budget"),
        ({"sb3": {"policy_kwargs": {}}}, "recipe's own fields"),
    ],
)
def test_nothing_can_be_set_that_would_make_it_another_agent(changes, message):
    with pytest.raises(InputError, match=message):
        recipe("sb3-ppo", **changes)


@pytest.mark.filterwarnings("error:.*n_steps")
def test_an_n_step_dqn_loads_as_one_and_is_not_said_to_be_another(tmp_path):
    two_steps = {"sb3-dqn": {"sb3": {"n_steps": 2}}}
    run = train("one-failure", "sb3-dqn", out=tmp_path, steps=200, overrides=two_steps)
    assert run.load_model().replay_buffer.n_steps == 2


@pytest.mark.parametrize("line", ["three-failures", "three-failures-average"])
def test_the_model_and_its_normaliser_take_the_lines_discount_up_to_the_cap(line):
    model = train_recipe(recipe("sb3-ppo", steps=64, max_gamma=0.99), line)
    expected = {"three-failures": load_line(line).gamma, "three-failures-average": 0.99}[line]
    assert model.gamma == model.get_env().gamma == expected < 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"base": "sb3-ppo", "gamma": 0.99, "max_gamma": 0.5}, "max_gamma has no effect beside gamma"),
        ({"base": "simulator-ppo", "updates": 5}, "unknown key 'updates'"),
        ({"base": "model-ppo", "gae_lambda": [0.5, 0.5]}, "unknown key 'gae_lambda'"),
    ],
)
def test_an_override_that_would_surprise_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        resolve_agents(None, {"mine": table}, None, None)


def test_a_minibatch_of_one_is_refused_before_it_gives_nan(tmp_path):
    lone = {"sb3-maskable-ppo": {"num_envs": 1, "sb3": {"n_steps": 65, "batch_size": 64}}}
    with pytest.raises(InputError, match="minibatch of one"):
        train(DISPATCHING, "sb3-maskable-ppo", out=tmp_path, steps=200, overrides=lone)
