"""Train Rejax's PPO on the JAX env, for some seconds. PureJaxRL takes the same env."""

import jax
from rejax import PPO

from flowline_baselines import evaluate
from flowline_gym import make_jax

env, params = make_jax(step_values=5)
budget = {"total_timesteps": 2**22, "eval_freq": 2**22, "num_envs": 512, "num_steps": 32, "num_epochs": 1}
tuned = {"num_minibatches": 8, "learning_rate": 3e-3, "gae_lambda": 0.3, "ent_coef": 0.02}
network = {"hidden_layer_sizes": (32, 32), "activation": "relu"}
ppo = PPO.create(env=env, gamma=env.gamma, normalize_rewards=True, agent_kwargs=network, **budget, **tuned)
trained, _ = jax.jit(ppo.train)(jax.random.key(0))


def greedy(seen):
    log_chance, _ = ppo.actor.apply(trained.actor_ts.params, seen, 1, method="log_prob_entropy")
    return jax.numpy.exp(log_chance) > 0.5


print(evaluate(jax.jit(greedy), env).gap)
