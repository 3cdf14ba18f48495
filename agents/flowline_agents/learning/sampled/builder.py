"""Putting the sampled learner together."""

from functools import partial
from typing import Any

from gymnasium.vector import VectorEnv
from stable_baselines3.common.buffers import NStepReplayBuffer

from flowline_agents.learning.sampled.exogenous_reward import WithoutExogenousReward
from flowline_agents.learning.sampled.settings import SampledSettings
from flowline_agents.learning.shared.aids import aided_env
from flowline_agents.learning.shared.builder import Parts, between
from flowline_agents.learning.shared.relative_builder import RelativeBuilder


class SampledBuilder(RelativeBuilder):
    """Relative values, on sampled targets."""

    settings: SampledSettings

    def parts(self) -> Parts:
        own, parts = self.settings, super().parts()
        if own.return_steps:
            parts.arguments["replay_buffer_class"] = NStepReplayBuffer
            returns = {"n_steps": own.return_steps[0], "gamma": own.training_gamma(self.line)}
            parts.arguments["replay_buffer_kwargs"].update(returns)
        return parts

    def training_env(self) -> VectorEnv:
        own = self.settings
        fit = partial(WithoutExogenousReward, test_steps=own.test_steps) if own.exogenous_test else None
        return aided_env(own, self.line, endless=True, innermost=fit)

    def before_rollout(self, model: Any, done: float) -> None:
        super().before_rollout(model, done)
        if self.settings.return_steps:
            steps = round(between(self.settings.return_steps, min(2 * done, 1)))
            model.replay_buffer_kwargs["n_steps"] = model.replay_buffer.n_steps = steps
