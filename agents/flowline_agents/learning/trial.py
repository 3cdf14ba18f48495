"""What a training function is given."""

from collections.abc import Callable
from typing import Any

import gymnasium

from flowline_baselines import Score, evaluate
from flowline_gym import FlowlineEnv, Line
from flowline_gym.errors import require_count

Point = tuple[int, float, float]  # steps, value, gap


class Trial:
    """One run's `line`, `seed` and budget of `steps`, with its envs and its learning curve."""

    def __init__(
        self, line: Line, seed: int, settings: dict[str, Any], on_progress: Callable[[float], object]
    ) -> None:
        self.line, self.seed = line, seed
        self.steps: int = settings["steps"]
        self._modes = {name: settings[name] for name in ("observation", "information")}
        self._checkpoints: int = settings["checkpoints"]
        self._on_progress = on_progress
        self._curve: list[Point] = []
        self._steps_seen = 0

    def make_env(self, **options: Any) -> gymnasium.Env:
        """A single env in the agent's observation and information modes."""
        return gymnasium.make("Flowline-v0", line=self.line, **self._modes, **options)

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv:
        """The native vector env in the same modes."""
        return gymnasium.make_vec("Flowline-v0", num_envs, line=self.line, **self._modes, **options)

    def record(self, policy: Any, steps: int) -> None:
        """Offer the current policy for the learning curve; it is scored only when a checkpoint is due.

        Nothing is returned, so the exact score cannot steer the training.
        """
        require_count("steps", steps, least=0)
        due = steps * self._checkpoints // self.steps > self._steps_seen * self._checkpoints // self.steps
        self._steps_seen = int(steps)
        if due:
            self._score(policy, self._steps_seen)
            self._on_progress(min(steps / self.steps, 1.0))

    def _score(self, policy: Any, steps: int) -> Score:
        score = evaluate(policy, FlowlineEnv(self.line, **self._modes))
        self._curve = [*(point for point in self._curve if point[0] < steps), (steps, score.value, score.gap)]
        return score

    def _finish(self, policy: Any) -> tuple[Score, list[Point]]:
        """The final policy's score on the unmodified env, and the curve that ends with it."""
        return self._score(policy, max(self._steps_seen, self.steps)), self._curve
