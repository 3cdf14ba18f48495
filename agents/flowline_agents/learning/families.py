"""What each family of recipes hands to Stable-Baselines3."""

from collections.abc import Callable
from typing import Any, NamedTuple

from stable_baselines3 import DQN, PPO
from stable_baselines3.common.buffers import NStepReplayBuffer

from flowline_agents.learning.dqn_parts import DuelingPolicy, PairedBuffer
from flowline_agents.learning.expanding import (
    ExpandingDQN,
    ExpandingPPO,
    LastFrameAndAge,
    ScaledPolicy,
    ShortEpochs,
)
from flowline_agents.learning.relative import RewardScale
from flowline_agents.learning.relative_dqn import RelativeDQN, RobustPolicy
from flowline_agents.learning.relative_ppo import RelativePPO, RelativeRollouts, TwoActionPolicy
from flowline_agents.learning.settings import Recipe, reward_unit
from flowline_gym.lines.base_line import BaseLine


class Parts(NamedTuple):
    """The classes of a model, and the arguments that only they take."""

    algorithm: Any
    policy: Any
    policy_arguments: dict[str, Any]
    arguments: dict[str, Any]


def _stock(recipe: Recipe, line: BaseLine) -> Parts:
    """SB3 as it comes."""
    return Parts(PPO if recipe.algorithm == "ppo" else DQN, "MlpPolicy", {}, {})


def _simulator(recipe: Recipe, line: BaseLine) -> Parts:
    """SB3's algorithms, with a network and a buffer that make the most of the training aids."""
    parts = _stock(recipe, line)
    if recipe.dueling:
        profit = recipe.reward_scale or reward_unit(line)
        parts = parts._replace(policy=DuelingPolicy, policy_arguments={"profit": profit})
    return parts._replace(arguments={"replay_buffer_class": PairedBuffer}) if recipe.both_actions else parts


def _plain(recipe: Recipe, line: BaseLine) -> Parts:
    """Relative values, from rewards that are scaled by their own spread."""
    spread = recipe.reward_spread or 1.0
    if recipe.algorithm == "ppo":
        rollouts = {"spread": spread, "scale": RewardScale(spread)}
        arguments = {"rollout_buffer_class": RelativeRollouts, "rollout_buffer_kwargs": rollouts}
        parts = Parts(RelativePPO, TwoActionPolicy, {}, arguments)
    else:
        replay: dict[str, Any] = {"handle_timeout_termination": False}
        own: dict[str, Any] = {"spread": spread, "replay_buffer_kwargs": replay}
        if recipe.return_steps:
            own["replay_buffer_class"] = NStepReplayBuffer
            replay.update(n_steps=recipe.return_steps[0], gamma=recipe.training_gamma(line))
        parts = Parts(RelativeDQN, RobustPolicy, {"clip": recipe.error_clip or 1e9}, own)
    return _expanding(recipe, parts) if recipe.doubt else parts


def _expanding(recipe: Recipe, parts: Parts) -> Parts:
    """The same, in rounds of one rollout and so many updates, on targets from a counted model."""
    network, arguments = dict(parts.policy_arguments), dict(parts.arguments)
    if recipe.frames > 1:
        network.update(
            features_extractor_class=LastFrameAndAge, features_extractor_kwargs={"frames": recipe.frames}
        )
    if recipe.algorithm == "dqn":
        arguments.update(train_freq=recipe.rollout_steps, gradient_steps=recipe.updates)
        return Parts(ExpandingDQN, ScaledPolicy, network, arguments)
    arguments["rollout_buffer_kwargs"]["batches"] = recipe.updates
    arguments.update(n_steps=recipe.rollout_steps, rollout_buffer_class=ShortEpochs)
    return Parts(ExpandingPPO, TwoActionPolicy, network, arguments)


_BUILDERS: dict[str, Callable[[Recipe, BaseLine], Parts]] = {
    "stock": _stock,
    "simulator": _simulator,
    "plain": _plain,
}


def parts_of(recipe: Recipe, line: BaseLine) -> Parts:
    """The parts of a recipe's model, by its family."""
    return _BUILDERS[recipe.family](recipe, line)
