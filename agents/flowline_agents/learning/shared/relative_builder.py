"""The classes that learn relative values, from rewards that are scaled by their own spread."""

from flowline_agents.learning.shared.builder import NetworkBuilder, Parts
from flowline_agents.learning.shared.relative import RewardScale
from flowline_agents.learning.shared.relative_dqn import RelativeDQN, RobustPolicy
from flowline_agents.learning.shared.relative_ppo import RelativePPO, RelativeRollouts, TwoActionPolicy
from flowline_agents.learning.shared.settings import RelativeSettings
from flowline_gym.lines.base_line import BaseLine


class RelativeBuilder(NetworkBuilder):
    """What the model-based and the sampled learners build on."""

    small_gradients = True

    def __init__(self, settings: RelativeSettings, line: BaseLine) -> None:
        super().__init__(settings, line)
        self.unseen_steps = settings.test_steps * settings.num_envs

    def parts(self) -> Parts:
        spread = self.settings.reward_spread
        if self.settings.algorithm == "ppo":
            rollouts = {"spread": spread, "scale": RewardScale(spread)}
            arguments = {"rollout_buffer_class": RelativeRollouts, "rollout_buffer_kwargs": rollouts}
            return Parts(RelativePPO, TwoActionPolicy, {}, arguments)
        arguments = {"spread": spread, "replay_buffer_kwargs": {"handle_timeout_termination": False}}
        return Parts(RelativeDQN, RobustPolicy, {"clip": self.settings.error_clip or 1e9}, arguments)
