"""Stable-Baselines3 callbacks."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from flowline_baselines import evaluate
from flowline_baselines.scoring.rig import OutOfSightError, Rig
from flowline_gym import InputError
from flowline_gym.errors import require_count


class ExactGapCallback(BaseCallback):
    """Log the greedy policy's exact gap and value every `every` env steps, and when training ends.

    They go to SB3's logger as `exact/gap` and `exact/value`, and so to TensorBoard if the model has a
    `tensorboard_log`. `history` holds (steps, value, gap). The callback never changes or stops training.
    `env` is as for `evaluate`; by default it is the model's own. A policy with memory has only an estimate,
    which is logged under `monte_carlo/`.
    """

    def __init__(self, env: Any = None, every: int = 10_000) -> None:
        require_count("every", every)
        super().__init__()
        self.env, self.every = env, every
        self.history: list[tuple[int, float, float]] = []

    def _init_callback(self) -> None:
        """Fail now, and not at the first checkpoint, if the env cannot be scored in."""
        try:
            Rig(self.training_env if self.env is None else self.env)
        except OutOfSightError:
            raise InputError(
                "env: the model's env is not a Flowline env in this process; "
                "give ExactGapCallback(env=...) one copy of it, with the same wrappers"
            ) from None

    def _on_step(self) -> bool:
        if self.num_timesteps // self.every > (self.num_timesteps - self.model.n_envs) // self.every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.num_timesteps:
            self.history.pop()  # that score came before the last update
        self._log()

    def _log(self) -> None:
        score = evaluate(self.model, self.training_env if self.env is None else self.env)
        self.history.append((self.num_timesteps, score.value, score.gap))
        group = score.method.replace(" ", "_")
        self.logger.record(f"{group}/gap", score.gap)
        self.logger.record(f"{group}/value", score.value)
        self.logger.dump(self.num_timesteps)


class EachRollout(BaseCallback):
    """Call a function before each rollout, which is just after each round of updates."""

    def __init__(self, function: Callable[[], object]) -> None:
        super().__init__()
        self.function = function

    def _on_rollout_start(self) -> None:
        self.function()

    def _on_step(self) -> bool:
        return True
