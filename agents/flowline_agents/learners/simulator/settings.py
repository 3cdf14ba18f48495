"""The simulator agents' settings. Most cut the noise of failures, which dwarfs what one decision is worth."""

from typing import Any, ClassVar, Literal, Self

from pydantic import JsonValue, StrictBool, model_validator

from flowline_agents.learners.settings import Settings, Share, check_network_fields, require_two_actions
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.fields import Count, NonNegative, Positive


class SimulatorSettings(Settings):
    """SB3's PPO or DQN under the training wrappers. Amounts of reward are in units of one job's profit."""

    learner: ClassVar[str] = "simulator"

    algorithm: Literal["ppo", "dqn"]

    # The training wrappers of flowline_gym.wrappers.
    even_sampling: StrictBool = False
    random_starts: StrictBool = False
    both_actions: StrictBool = False  # DQN tries both with one random number; each counts as a step
    idle_penalty: NonNegative = 0.0  # for leaving a started job waiting
    reward_centre: NonNegative = 0.0  # taken from each reward, as a share of the profit at full capacity
    reward_scale: Positive | None = None  # what one job's profit becomes

    # The network.
    hidden_frames: Count = 1  # observations stacked, wherever `information` hides something
    layers: tuple[Count, ...] | None = None  # ReLU units; by default, SB3's own network
    units_per_input: Positive | None = None  # widens each layer to this many for each input of one frame
    dueling: StrictBool = False  # DQN's value and advantage get separate networks

    # The updates.
    optimizer: Literal["adam", "soap"] = "adam"
    learning_rate: Positive | None = None
    decay_power: NonNegative = 0.0  # the learning rate is multiplied by (share of training left) ** this
    averaged_share: Share = 0.0  # the final weights are the mean over this last part of training
    entropy: tuple[NonNegative, NonNegative] | None = None  # PPO's first and last coefficient
    gae_lambda: tuple[Share, Share] | None = None  # likewise
    sb3: dict[str, JsonValue] = {}  # noqa: RUF012 (further arguments for the SB3 class; pydantic copies it)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_network_fields(self)
        return self

    @property
    def frames(self) -> int:
        """How many observations the agent sees at once."""
        return 1 if self.information == "full" else self.hidden_frames

    @property
    def has_memory(self) -> bool:
        return self.frames > 1

    @property
    def sb3_class(self) -> tuple[str, str]:
        return "stable_baselines3", self.algorithm.upper()

    def check_can_train(self, line: BaseLine, name: str) -> None:
        if self.learner == "simulator":
            require_two_actions(line, name)


class StockSettings(SimulatorSettings):
    """The same fields. With every one at its default, this is SB3's own default agent, on one env."""

    learner: ClassVar[str] = "stock"

    @model_validator(mode="after")
    def _refuse_aids(self) -> Self:
        for name in ("both_actions", "dueling", "reward_scale"):
            if getattr(self, name):
                raise ValueError(
                    f'{name} is for the simulator agents; use base = "simulator-{self.algorithm}"'
                )
        return self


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
_PPO = SimulatorSettings(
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
_DQN = SimulatorSettings(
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
SIMULATOR_RECIPES = {"simulator-ppo": _PPO, "simulator-dqn": _DQN}
STOCK_RECIPES = {"stock-ppo": StockSettings(algorithm="ppo"), "stock-dqn": StockSettings(algorithm="dqn")}
