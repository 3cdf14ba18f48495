"""A Stable-Baselines3 model is scored as it was trained, or refused."""

import io

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from flowline_agents import ExactGapCallback
from flowline_baselines import evaluate, policy_table, simulate, solve
from flowline_gym import InputError, InputWarning
from support import changed, make


def trained(env):
    return PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(64)


def reloaded(model, **options):
    model.save(file := io.BytesIO())
    return type(model).load(io.BytesIO(file.getvalue()), **options)


def test_an_env_given_at_loading_is_not_taken_for_that_of_training():
    venv, plain = VecNormalize(DummyVecEnv([make])), make()
    model = trained(venv)
    loaded = reloaded(model, env=plain)
    for env in (plain, None):
        with pytest.raises(InputError, match="VecNormalize"):
            evaluate(loaded, env)
    assert evaluate(loaded, venv).value == evaluate(model, venv).value
    with pytest.raises(InputError, match="seen no data"):
        evaluate(reloaded(model), VecNormalize(DummyVecEnv([make]), training=False))


def test_a_record_of_training_that_is_lost_is_not_passed_over():
    model = DQN("MlpPolicy", make(), buffer_size=100, seed=0).learn(8)
    with pytest.warns(InputWarning, match="cannot be checked"):
        evaluate(reloaded(model, env=make()))
    with pytest.warns(InputWarning, match="bare network"):
        evaluate(model.policy, make())


def test_actions_must_reach_the_line_as_in_training():
    flipped = gymnasium.wrappers.TransformAction(make(), lambda action: 1 - action, None)
    model = trained(flipped)
    with pytest.raises(InputError, match="actions"):
        evaluate(model, make())
    unflipped = policy_table(lambda seen: model.predict(seen, deterministic=True), make())
    assert (evaluate(model).table == 1 - unflipped).all()


def test_a_model_is_scored_on_its_own_line_by_default():
    line = changed(holding_cost=2, max_jobs=22)
    model = trained(make(line))
    assert evaluate(model).solution.line == line
    with pytest.warns(InputWarning, match="none was given"):
        evaluate(reloaded(model))


def flipped_and_scaled():
    env = gymnasium.wrappers.NormalizeObservation(make("one-failure"))
    return gymnasium.wrappers.TransformAction(env, lambda action: 1 - action, None)


def test_a_model_whose_envs_are_in_other_processes_is_scored_through_every_wrapper():
    near, far = (
        VecNormalize(venv)
        for venv in (DummyVecEnv([flipped_and_scaled]), SubprocVecEnv([flipped_and_scaled], "fork"))
    )
    try:
        here, there = trained(near), trained(far)
        table = evaluate(here).table
        assert 0 < table.mean() < 1
        assert (evaluate(there).table == table).all()
        there.learn(32, callback=(gaps := ExactGapCallback(every=32)))
        assert gaps.history[-1][1] == evaluate(there).value
        with pytest.raises(InputError, match="trained"):
            evaluate(there, gymnasium.wrappers.TransformAction(make("one-failure"), lambda a: a, None))
    finally:
        far.close()
    with pytest.raises(InputError, match=r"has been closed.*return policy, env"):
        evaluate(there)


def test_a_remote_env_that_cannot_be_made_again_is_refused_before_training():
    def build():
        env = gymnasium.Wrapper(make())
        env.numbers = (number for number in range(3))
        return env

    venv = SubprocVecEnv([build], start_method="fork")
    try:
        model = PPO("MlpPolicy", venv, n_steps=32, batch_size=32, n_epochs=1)
        with pytest.raises(InputError, match=r"generator.*ExactGapCallback"):
            model.learn(64, callback=ExactGapCallback(every=32))
        assert model.num_timesteps == 0
    finally:
        venv.close()


def test_gymnasiums_async_env_is_scored_through_the_wrappers_in_its_workers():
    def build():
        return gymnasium.wrappers.TransformAction(make(observation="state"), lambda action: 1 - action, None)

    envs = gymnasium.vector.AsyncVectorEnv([build] * 2, context="fork")
    try:
        table = policy_table(lambda seen: seen[:, 2] < 3, envs)
    finally:
        envs.close()
    assert (table == (solve().states[:, 2] >= 3)).all()


def test_action_masks_are_applied_state_by_state():
    class Masked(gymnasium.Wrapper):
        def action_masks(self):
            return np.array([True, self.unwrapped.state[2] < 3])

    class Eager:
        def predict(self, seen, deterministic=False, action_masks=None):
            return action_masks[:, 1]

    for env in (Masked(make()), DummyVecEnv([lambda: Masked(make())] * 2)):
        assert (evaluate(Eager(), env).table == (solve().states[:, 2] < 3)).all()
    with (
        pytest.warns(InputWarning, match="takes action_masks, but this env has no"),
        pytest.raises(InputError, match=r"this Eager .* raised TypeError"),
    ):
        evaluate(Eager(), make())


def test_the_interval_of_an_exploring_dqn_covers_its_exact_value():
    env = make(changed(discount_rate=0.4))
    model = DQN("MlpPolicy", env, buffer_size=10, policy_kwargs={"net_arch": []}, seed=0)
    layer = model.q_net.q_net[0]
    layer.weight.data.zero_()
    layer.bias.data[:] = layer.bias.new_tensor([1, 0])
    model.exploration_rate = 0.1
    exact = evaluate(model, deterministic=False).value
    intervals = [simulate(model, deterministic=False, episodes=300, seed=seed).interval for seed in range(30)]
    assert sum(low <= exact <= high for low, high in intervals) >= 26


def test_a_seed_repeats_the_estimate_of_a_sampling_model():
    env = make(changed(discount_rate=0.4))
    model = trained(env)
    for policy in (model, lambda seen: model.predict(seen)):
        first, again, other = (
            simulate(policy, env, deterministic=False, episodes=20, seed=seed).value for seed in (1, 1, 2)
        )
        assert first == again != other


def test_a_model_that_is_loaded_into_a_new_normaliser_is_refused():
    model, fresh = trained(VecNormalize(DummyVecEnv([make]))), VecNormalize(DummyVecEnv([make]))
    for options in ({}, {"force_reset": False}):
        loaded = reloaded(model, env=fresh, **options)
        fresh.reset()
        with pytest.raises(InputError, match=r"not those of training|other observations"):
            evaluate(loaded)


class ThroughTorch(gymnasium.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.array = np.zeros(4, np.int64)
        self.tensor = torch.from_numpy(self.array)

    def observation(self, state):
        self.tensor.copy_(torch.as_tensor(state))
        return self.array.copy()


def test_memory_that_torch_shares_is_scored_here_and_refused_in_another_process():
    def build():
        return ThroughTorch(make(observation="state"))

    def rule(state):
        return state[:, 2] < 3

    assert evaluate(rule, env := build()).gap == pytest.approx(0.016646, abs=1e-6)
    assert not env.array.any()
    envs = SubprocVecEnv([build], "fork")
    try:
        with pytest.raises(InputError, match=r"shares its memory.*pass one copy"):
            evaluate(rule, envs)
    finally:
        envs.close()
