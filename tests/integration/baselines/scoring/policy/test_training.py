"""What a policy was trained on travels with it, through every entry point; and the way is a pure choice."""

import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from flowline_agents import ExactGapCallback, FlowlineVecEnv
from flowline_baselines import check_critic, evaluate, evaluate_family, simulate
from flowline_gym import InputError, InputWarning
from support import MIXED, make, make_family, make_vec
from support.scored_lines import LINES


def trained(env, algorithm=PPO, callback=None):
    options = {"n_steps": 8, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 256}
    return algorithm("MlpPolicy", env, gamma=MIXED.gamma, seed=0, **options).learn(128, callback=callback)


def reloaded(model, folder):
    model.save(folder / "model")
    return type(model).load(folder / "model")


def test_a_saved_model_knows_its_line_and_modes(tmp_path):
    model = trained(FlowlineVecEnv(make_vec(16, MIXED, observation="state", information="status")))
    with pytest.warns(InputWarning, match="the line that it was built for"):
        score = evaluate(reloaded(model, tmp_path), deterministic=False)
    assert (score.solution.line, score.information) == (MIXED, "status")
    assert score.value == evaluate(model, deterministic=False).value


@pytest.mark.filterwarnings("ignore:env. its context does not show")
@pytest.mark.parametrize("saved", [False, True])
def test_context_in_another_order_is_refused(saved, tmp_path):
    fields = ["profit", "holding_cost"]
    model = trained(FlowlineVecEnv(make_family(LINES, 16, context=fields)))
    model = reloaded(model, tmp_path) if saved else model
    with pytest.raises(InputError, match="its context was"):
        evaluate_family(model, make_family(LINES, context=fields[::-1]))
    for entry in (evaluate, simulate, check_critic):
        with pytest.raises(InputError, match="its context was"):
            entry(model, make_family(LINES[:1], context=fields[::-1]))
    assert evaluate(model, make_family(LINES[:1], context=fields)).method == "exact"


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_critic_is_read_at_the_scale_of_training_or_at_none(algorithm, tmp_path):
    env = VecNormalize(FlowlineVecEnv(make_vec(16, MIXED)), norm_obs=False)
    model = trained(env, algorithm)
    right = check_critic(model)
    told = check_critic(reloaded(model, tmp_path), make(MIXED), reward_scale=1 / np.sqrt(env.ret_rms.var))
    for same in (told, check_critic(model, make(MIXED)), check_critic(reloaded(model, tmp_path), env)):
        assert same.bias == pytest.approx(right.bias, rel=1e-4)
    untrained = VecNormalize(FlowlineVecEnv(make_vec(16, MIXED)), norm_obs=False)
    for other in (make(MIXED), untrained):
        unknown = check_critic(reloaded(model, tmp_path), other)
        assert unknown.bias is None
        assert any("scale is not known" in note for note in unknown.notes)


def test_nothing_is_guessed_from_a_users_attribute():
    class Mine(PPO):
        reward_scale = 7.0

    env = FlowlineVecEnv(make_vec(16, MIXED))
    model = Mine("MlpPolicy", env, gamma=MIXED.gamma, seed=0, n_steps=8)
    model.reward_scale = 7.0
    assert (
        check_critic(model).bias
        == check_critic(PPO("MlpPolicy", env, gamma=MIXED.gamma, seed=0, n_steps=8)).bias
    )


def test_the_callback_scores_held_out_lines():
    env, callback = (
        FlowlineVecEnv(make_family(LINES[:2], 16, context=True)),
        ExactGapCallback(lines=LINES[2:]),
    )
    (score,) = evaluate_family(trained(env, callback=callback), env, LINES[2:])
    assert callback.history[-1] == pytest.approx((128, score.value, score.gap))
