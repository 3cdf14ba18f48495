"""The simulator agents' settings. Most cut the noise of failures, which dwarfs a decision's worth."""

from typing import Any, ClassVar, Literal

from pydantic import StrictBool

from flowline_agents.learning.settings import Builder
from flowline_agents.learning.shared.settings import Aids, NetworkSettings
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Positive


class SimulatorSettings(NetworkSettings):
    """SB3's algorithms, with a network and a buffer that make the most of the training aids."""

    family: ClassVar[str] = "simulator"

    both_actions: StrictBool = False  # tries both with one random number; each counts as a step
    dueling: StrictBool = False  # value and advantage get separate networks
    reward_scale: Positive | None = None

    def builder(self, line: BaseLine) -> Builder:
        from flowline_agents.learning.simulator.builder import SimulatorBuilder

        return SimulatorBuilder(self, line)


class QLearningSettings(Aids):
    """A table of action values, which needs no torch."""

    family: ClassVar[str] = "simulator"

    algorithm: Literal["q-learning"]
    observation: Literal["index"] = "index"
    reward_scale: Positive | None = None

    def builder(self, line: BaseLine) -> Builder:
        from flowline_agents.learning.simulator.q_learning import QLearning

        return QLearning(self, line)


_BOTH: dict[str, Any] = {
    "num_envs": 512,
    "observation": "features",
    "even_sampling": True,  # rare, costly failures come at their true frequency
    "random_starts": True,  # rare conditions are seen often
    "reward_centre": 0.6,  # keeps values near 0
    "layers": (32, 32),
    "optimizer": "soap",
    "decay_power": 2,
}
SIMULATOR_PPO = SimulatorSettings(
    algorithm="ppo",
    steps=6_000_000,
    idle_penalty=0.3,  # removes the near-tie in mid-job
    reward_scale=0.2,
    learning_rate=1e-2,
    entropy=(0.1, 0.01),
    gae_lambda=(0.9, 0.0),  # fast learning first, and low variance last
    sb3={"n_steps": 8, "batch_size": 1024, "n_epochs": 1, "max_grad_norm": 100},
    **_BOTH,
)
SIMULATOR_DQN = SimulatorSettings(
    algorithm="dqn",
    steps=9_000_000,
    both_actions=True,
    dueling=True,
    idle_penalty=0.1,
    reward_scale=0.01,  # small enough that SB3's Huber loss never discounts a failure
    learning_rate=4e-3,
    sb3={
        "buffer_size": 1024,  # the newest step alone
        "batch_size": 1024,
        "learning_starts": 0,
        "train_freq": 1,
        "target_update_interval": 512,
        "exploration_fraction": 0.05,
        "exploration_final_eps": 0.1,
    },
    **_BOTH,
)
Q_LEARNING = QLearningSettings(algorithm="q-learning", steps=9_000_000, num_envs=512, random_starts=True)
