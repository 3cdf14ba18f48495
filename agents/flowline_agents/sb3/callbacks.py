"""A Stable-Baselines3 callback that logs the exact gap."""

from collections.abc import Iterable
from statistics import fmean
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from flowline_baselines import evaluate, evaluate_family
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.family import lines_to_score
from flowline_gym.audit.usage import note_use, scoring
from flowline_gym.errors import require_count
from flowline_gym.lines.catalog import LineLike
from flowline_gym.lines.families import loaded_lines


class ExactGapCallback(BaseCallback):
    """Log the greedy policy's exact gap and value every `every` env steps, and when training ends.

    They go to SB3's logger as `exact/gap` and `exact/value`, and so to TensorBoard if the model has a
    `tensorboard_log`. `history` holds (steps, value, gap). The callback never changes or stops training.
    `env` is as for `evaluate`; by default it is the model's own. A policy with memory has only an estimate,
    which is logged under `monte_carlo/`. On a line with a target, `exact/shortfall` is logged too.

    In a family's env, give the `lines` to score on, which may be held out. The figures are then means over
    them, and `exact/worst_gap` is logged too.
    """

    def __init__(
        self, env: Any = None, every: int = 10_000, *, lines: Iterable[LineLike] | None = None
    ) -> None:
        require_count("every", every)
        super().__init__()
        self.env, self.every, self.lines = env, every, None if lines is None else loaded_lines(lines)
        self._history: list[tuple[int, float, float]] = []

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_history": state.pop("history", []), "lines": None} | state)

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
        stack = EnvStack(self.training_env if self.env is None else self.env)
        if self.lines:
            lines_to_score(stack.task, self.lines)
        else:
            stack.fix_line(None)

    def _on_step(self) -> bool:
        if self.num_timesteps // self.every > (self.num_timesteps - self.model.n_envs) // self.every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        if self._history and self._history[-1][0] == self.num_timesteps:
            self._history.pop()  # that score came before the last update
        self._log()

    def _log(self) -> None:
        env = self.training_env if self.env is None else self.env
        with scoring():
            scores = (
                evaluate_family(self.model, env, self.lines) if self.lines else [evaluate(self.model, env)]
            )
        value, gap = fmean(score.value for score in scores), fmean(score.gap for score in scores)
        self._history.append((self.num_timesteps, value, gap))
        group = "exact" if all(score.method == "exact" for score in scores) else "monte_carlo"
        self.logger.record(f"{group}/gap", gap)
        self.logger.record(f"{group}/value", value)
        if scores[0].solution.price is not None:
            self.logger.record(f"{group}/shortfall", fmean(score.shortfall for score in scores))
        if self.lines:
            self.logger.record(f"{group}/worst_gap", max(score.gap for score in scores))
        self.logger.dump(self.num_timesteps)
