"""Putting `simulator-ppo` and `simulator-dqn` together."""

from gymnasium.vector import VectorEnv

from flowline_agents.learning.settings import reward_unit
from flowline_agents.learning.shared.aids import aided_env
from flowline_agents.learning.shared.builder import NetworkBuilder, Parts
from flowline_agents.learning.simulator.dqn_parts import DuelingPolicy, PairedBuffer
from flowline_agents.learning.simulator.settings import SimulatorSettings
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.wrappers import BothActions


class SimulatorBuilder(NetworkBuilder):
    """SB3's classes, with the dueling network and the paired buffer if they are asked for."""

    settings: SimulatorSettings

    def __init__(self, settings: SimulatorSettings, line: BaseLine) -> None:
        super().__init__(settings, line)
        self.reward_scale, self.small_gradients = settings.reward_scale, bool(settings.reward_scale)
        self.samples = 2 if settings.both_actions else 1

    def parts(self) -> Parts:
        parts = super().parts()
        if self.settings.dueling:
            profit = self.reward_scale or reward_unit(self.line)
            parts = parts._replace(policy=DuelingPolicy, policy_arguments={"profit": profit})
        if self.settings.both_actions:
            parts = parts._replace(arguments={"replay_buffer_class": PairedBuffer})
        return parts

    def training_env(self) -> VectorEnv:
        paired = BothActions if self.settings.both_actions else None
        return aided_env(self.settings, self.line, reward_scale=self.reward_scale, before_starts=paired)
