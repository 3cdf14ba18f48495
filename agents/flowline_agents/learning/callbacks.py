"""A Stable-Baselines3 callback that logs the exact gap."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from flowline_baselines import evaluate
from flowline_baselines.scoring.rig import Rig
from flowline_gym.envs.usage import note_use, scoring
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
        self._history: list[tuple[int, float, float]] = []

    @property
    def history(self) -> list[tuple[int, float, float]]:
        """(steps, value, gap) so far. Reading it could steer a run, which is then not on the plain track."""
        note_use("solves the model")
        return self._history

    @history.setter
    def history(self, points: list[tuple[int, float, float]]) -> None:
        self._history = points

    def _init_callback(self) -> None:
        """Fail now, and not at the first checkpoint, if the env cannot be scored in."""
        Rig(self.training_env if self.env is None else self.env).require_one_line()

    def _on_step(self) -> bool:
        if self.num_timesteps // self.every > (self.num_timesteps - self.model.n_envs) // self.every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        if self._history and self._history[-1][0] == self.num_timesteps:
            self._history.pop()  # that score came before the last update
        self._log()

    def _log(self) -> None:
        with scoring():
            score = evaluate(self.model, self.training_env if self.env is None else self.env)
        self._history.append((self.num_timesteps, score.value, score.gap))
        group = score.method.replace(" ", "_")
        self.logger.record(f"{group}/gap", score.gap)
        self.logger.record(f"{group}/value", score.value)
        self.logger.dump(self.num_timesteps)
