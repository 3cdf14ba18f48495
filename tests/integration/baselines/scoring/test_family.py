import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from flowline_agents import ExactGapCallback, FlowlineVecEnv
from flowline_baselines import (
    ThresholdPolicy,
    evaluate,
    evaluate_family,
    observations,
    simulate,
)
from flowline_gym import InputError, InputWarning
from support import make_family
from support.family_policies import SEEN, UNSEEN, by_context


def test_sb3_trains_through_the_adapter_and_is_scored_under_its_normaliser(tmp_path):
    env = VecNormalize(FlowlineVecEnv(make_family(SEEN, 32, context=True, max_episode_steps=20)))
    model = PPO("MlpPolicy", env, n_steps=32, n_epochs=1, batch_size=256, seed=0).learn(2048)
    model.save(tmp_path / "model")
    scores = evaluate_family(model, env, UNSEEN[:2], deterministic=False)
    loaded = evaluate_family(PPO.load(tmp_path / "model"), env, UNSEEN[:2], deterministic=False)
    for score, again, line in zip(scores, loaded, UNSEEN, strict=False):
        states = score.solution.states
        seen = make_family([line], len(states), context=list(env.get_attr("context", 0)[0]))
        seen = env.normalize_obs(seen.reset(options={"state": states})[0])
        chances = model.policy.get_distribution(model.policy.obs_to_tensor(seen)[0]).distribution.probs
        np.testing.assert_allclose(score.table, chances[:, 1].detach(), atol=1e-6)
        assert again.value == pytest.approx(score.value)


def test_a_model_is_refused_a_context_of_other_fields():
    model = PPO("MlpPolicy", make_family(SEEN, context=["holding_cost"]), n_steps=64, n_epochs=1).learn(64)
    with pytest.raises(InputError, match="other observations"), pytest.warns(InputWarning):
        evaluate_family(model, make_family(SEEN, context=["profit"]))


def test_copies_in_other_processes_are_scored():
    def made():
        return gymnasium.make(
            "flowline_gym:FlowlineFamily-v0", lines=lines, observation="state", context=True
        )

    lines = SEEN
    remote = SubprocVecEnv([made, made])
    ours, theirs = (evaluate_family(by_context, env, UNSEEN[:1]) for env in (remote, DummyVecEnv([made])))
    remote.close()
    assert ours[0].value == theirs[0].value


def test_the_calls_for_one_line_point_to_evaluate_family():
    env, policy = make_family(SEEN), ThresholdPolicy(SEEN[0], 3)
    model = PPO("MlpPolicy", env, n_steps=64)
    for call in (
        lambda: evaluate(policy, env),
        lambda: evaluate(policy, SEEN),
        lambda: evaluate(model),
        lambda: simulate(policy, make_family(SEEN, 2)),
        lambda: observations(env),
        lambda: model.learn(64, ExactGapCallback()),
    ):
        with pytest.raises(InputError, match="evaluate_family"):
            call()
    assert evaluate(policy, make_family(SEEN[:1])).value == evaluate(policy, SEEN[0]).value
