"""Training one of the library's own classes. agents/train_ppo.py and train_dqn.py do the same."""

from typing import Any

from stable_baselines3.common.utils import LinearSchedule

from flowline_agents.learners.library.settings import LibrarySettings
from flowline_agents.learners.settings import Record
from flowline_agents.sb3.tools import (
    ACTIVATIONS,
    EachRollout,
    library_class,
    normalised,
    silence,
    stacked,
    tune_torch,
)
from flowline_gym import FlowlineVectorEnv
from flowline_gym.lines.base_line import BaseLine


def train(settings: LibrarySettings, line: BaseLine, seed: int, record: Record) -> Any:
    """The trained model, which holds its env. The only callback offers the policy for the learning curve."""
    tune_torch()
    gamma = settings.training_gamma(line)
    envs = FlowlineVectorEnv(
        settings.num_envs,
        line,
        settings.observation,
        reward=settings.reward,
        information=settings.information,
    )
    env = normalised(stacked(envs, settings.frames), gamma, settings.reward)

    network = {"net_arch": list(settings.layers), "activation_fn": ACTIVATIONS[settings.activation]}
    if settings.lstm_units:
        network["lstm_hidden_size"] = settings.lstm_units
    model = library_class(*settings.sb3_class)(
        "MlpLstmPolicy" if settings.algorithm == "recurrent-ppo" else "MlpPolicy",
        env,
        gamma=gamma,
        seed=seed,
        learning_rate=LinearSchedule(settings.learning_rate, 0.0, 1.0),
        policy_kwargs=network,
        **{"device": "cpu", **settings.sb3},
    )
    silence(model, settings.sb3)

    curve = EachRollout(lambda: record(model, model.num_timesteps))
    whole_rollouts = settings.steps - settings.steps % settings.rollout
    return model.learn(whole_rollouts, callback=curve)
