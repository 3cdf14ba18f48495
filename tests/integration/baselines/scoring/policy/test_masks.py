"""MaskablePPO and other networks under masks: live, in training, saved and reloaded."""

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from flowline_agents import Agent, ExactGapCallback, FlowlineVecEnv, train
from flowline_baselines import check_critic, evaluate, observations
from flowline_baselines.datasets import record_dataset
from flowline_gym import InputError
from flowline_gym.wrappers import MaskInObservation
from support import DISPATCHING, changed, make, make_vec
from support.masks import CAPPED, MDP, ByMethod

pytestmark = pytest.mark.filterwarnings("error::flowline_gym.InputWarning")


class Capped(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()

    def env_method(self, name, *arguments, **options):
        return list(CAPPED[self.venv.get_attr("state_number")])


ENVS = {
    "ours": (lambda: make(DISPATCHING), MDP.action_masks),
    "a wrapper's": (lambda: ByMethod(make(DISPATCHING), CAPPED), CAPPED),
    "env_method's": (lambda: Capped(FlowlineVecEnv(make_vec(4, DISPATCHING))), CAPPED),
    "none": (lambda: make(DISPATCHING), None),
}


def keen(env, masked, callback=None):
    """A model that always wants the last action, which masks often remove, and else to release."""
    model = MaskablePPO("MlpPolicy", env, learning_rate=1e-9, n_steps=64, n_epochs=1, gamma=0.9, seed=0)
    model.policy.action_net.bias.data += torch.tensor([2.0, 3, 0, 0, 0, 6])
    return model.learn(64, callback, use_masking=masked)


def value_under(model, masks):
    return evaluate(
        model.predict(observations(DISPATCHING), deterministic=True, action_masks=masks)[0], DISPATCHING
    ).value


@pytest.mark.parametrize("name", ENVS)
def test_a_model_is_scored_under_the_masks_that_it_learned_with(name, tmp_path):
    new_env, masks = ENVS[name]
    model = keen(new_env(), masks is not None, callback := ExactGapCallback(every=40))
    right = pytest.approx(value_under(model, masks))
    assert name == "ours" or value_under(model, MDP.action_masks) != right
    assert evaluate(model).value == check_critic(model).score.value == right
    assert all(value == right for _, value, _ in callback.history)
    if masks is CAPPED:
        with pytest.raises(InputError, match="other action masks"):
            evaluate(model, make(DISPATCHING))
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="no record of whether it learned under action masks"):
        evaluate(MaskablePPO.load(tmp_path / "model"), new_env())


@pytest.mark.parametrize("masked", [True, False])
def test_a_stored_run_remembers_whether_it_learned_under_masks(masked, tmp_path):
    run = train(DISPATCHING, Agent("mine", lambda trial: keen(trial.make_env(), masked), 64), out=tmp_path)
    right = value_under(run.load_model(), MDP.action_masks if masked else None)
    assert (run.masked, run.score["value"], run.evaluate().value) == (
        masked,
        pytest.approx(right),
        pytest.approx(right),
    )


def test_a_module_gets_masks_as_tensors():
    class Greedy(torch.nn.Module):
        def forward(self, seen, action_masks):
            return torch.arange(6.0).expand(len(seen), 6).masked_fill(~action_masks, -1).argmax(1)

    last_allowed = 5 - MDP.action_masks[:, ::-1].argmax(axis=1)
    assert evaluate(Greedy(), make(DISPATCHING)).value == evaluate(last_allowed, DISPATCHING).value


def test_a_multi_input_policy_is_scored_exactly_live_and_from_its_run(tmp_path):
    def learn(trial):
        envs = FlowlineVecEnv(MaskInObservation(trial.make_vec(4, max_episode_steps=10)))
        env = VecNormalize(envs, norm_obs_keys=["observation"])
        return PPO("MultiInputPolicy", env, n_steps=32, gamma=0.9, seed=0).learn(trial.steps)

    run = train(DISPATCHING, Agent("dict", learn, 128), out=tmp_path)
    model = run.load_model()
    seen = model.get_env().normalize_obs(
        {"observation": observations(DISPATCHING), "action_mask": MDP.action_masks}
    )
    right = evaluate(model.predict(seen, deterministic=True)[0], DISPATCHING).value
    assert (run.score["method"], run.score["value"], run.evaluate().value) == ("exact", right, right)
    assert check_critic(model).score.value == right


def test_recorded_data_keeps_within_the_masks_and_has_them():
    last = np.full(len(MDP.R), 5)
    (episode,) = record_dataset("masked-v0", last, DISPATCHING, episodes=1, epsilon=0.3, observation="index")
    states = episode.observations[:-1]
    assert episode.infos["action_mask"].tolist() == MDP.action_masks[states].tolist()
    assert MDP.action_masks[states, episode.actions].all()
    no_choice = MDP.action_masks[states].sum(axis=1) == 1
    assert episode.infos["action_probability"][no_choice] == pytest.approx(1)


def test_a_line_with_no_order_to_choose_still_gets_a_picture(flowline, tmp_path):
    (tmp_path / "line.json").write_text(changed(DISPATCHING, max_jobs=1).model_dump_json())
    assert flowline("solve", tmp_path / "line.json", "--picture", tmp_path / "line.png").status == 0
    assert (tmp_path / "line.png").stat().st_size
