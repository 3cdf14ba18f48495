"""Putting the model-based agents together."""

import warnings
from typing import Any

from gymnasium.vector import VectorEnv

from flowline_agents.learning.model_based.expanding import (
    ExpandingDQN,
    ExpandingPPO,
    LastFrameAndAge,
    ScaledPolicy,
    ShortEpochs,
)
from flowline_agents.learning.model_based.experience import Experience
from flowline_agents.learning.model_based.settings import ModelSettings
from flowline_agents.learning.shared.aids import aided_env
from flowline_agents.learning.shared.builder import Parts
from flowline_agents.learning.shared.relative_builder import RelativeBuilder
from flowline_gym.envs.stacks import layers_of


class ModelBuilder(RelativeBuilder):
    """Relative values, on targets from a counted model."""

    settings: ModelSettings

    def parts(self) -> Parts:
        own, (_, policy, network, arguments) = self.settings, super().parts()
        if own.frames > 1:
            network.update(
                features_extractor_class=LastFrameAndAge, features_extractor_kwargs={"frames": own.frames}
            )
        if own.algorithm == "dqn":
            arguments.update(train_freq=own.rollout_steps, gradient_steps=own.updates)
            return Parts(ExpandingDQN, ScaledPolicy, network, arguments)
        arguments["rollout_buffer_kwargs"]["batches"] = own.updates
        arguments.update(n_steps=own.rollout_steps, rollout_buffer_class=ShortEpochs)
        return Parts(ExpandingPPO, policy, network, arguments)

    def training_env(self) -> VectorEnv:
        own = self.settings
        env = aided_env(own, self.line, endless=True)
        return Experience(env, own.test_steps, own.frames, own.rollout_steps)

    def budget(self) -> int:
        """Whole rollouts only, so that it is never passed."""
        steps = super().budget()
        return steps - steps % (self.settings.rollout_steps * self.settings.num_envs)

    def make_model(self, seed: int) -> Any:
        with warnings.catch_warnings():  # its minibatches are counted, so they need not divide a rollout
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            return super().make_model(seed)

    def before_rollout(self, model: Any, done: float) -> None:
        if model.expansion is None:
            counts = next(layer for layer in layers_of(model.get_env()) if isinstance(layer, Experience))
            model.expand(counts, self.settings.doubt)
        super().before_rollout(model, done)
