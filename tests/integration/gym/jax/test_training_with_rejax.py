"""A JAX library trains on the env. It does so in a process of its own, as other slow tests fork."""

import json
from importlib.util import find_spec

import pytest

from flowline_baselines import best_static
from support import python

TRAINING = """
import jax
from rejax import PPO

from flowline_baselines import evaluate
from flowline_gym import make_jax

env, _ = make_jax(step_values=5)
budget = {"total_timesteps": 2**22, "eval_freq": 2**22, "num_envs": 512, "num_steps": 32, "num_epochs": 1}
tuned = {"num_minibatches": 8, "learning_rate": 3e-3, "gae_lambda": 0.3, "ent_coef": 0.02}
network = {"hidden_layer_sizes": (32, 32), "activation": "relu"}
ppo = PPO.create(env=env, gamma=env.gamma, normalize_rewards=True, agent_kwargs=network, **budget, **tuned)
train = jax.jit(ppo.train)
for seed in (0, 1):
    trained, (lengths, _) = train(jax.random.key(seed))

    def greedy(seen):
        log_chance, _ = ppo.actor.apply(trained.actor_ts.params, seen, 1, method="log_prob_entropy")
        return jax.numpy.exp(log_chance) > 0.5

    print([sorted(set(lengths.ravel().tolist())), evaluate(jax.jit(greedy), env).value])
"""


@pytest.mark.skipif(not find_spec("rejax"), reason="gymnax does not admit the oldest Gymnasium")
def test_rejax_ppo_trains_and_beats_the_best_static_rule():
    lengths, values = zip(*map(json.loads, python(TRAINING).splitlines()), strict=True)
    assert lengths == ([1000], [1000])
    assert min(values) > best_static().value
