"""What a training function is given."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium

from flowline_baselines import ConvergenceError, Score, policy_table, simulate
from flowline_baselines.scoring.borrowing import is_env
from flowline_baselines.scoring.provenance import training_env
from flowline_baselines.scoring.rig import Rig
from flowline_baselines.scoring.tabulate import NeedsMemoryError
from flowline_baselines.solvers.methods import optimum
from flowline_gym import FlowlineEnv, InputError
from flowline_gym.base_line import BaseLine
from flowline_gym.errors import require_count
from flowline_gym.usage import ignoring_uses

_CURVE_EPISODES = 100  # for a policy with memory; its final score has `simulate`'s usual number


class Point(NamedTuple):
    """One score on a learning curve."""

    steps: int
    value: float
    gap: float
    method: str


class Trial:
    """One run's `line`, `seed` and budget of `steps`, with its envs and its learning curve."""

    def __init__(
        self, line: BaseLine, seed: int, settings: dict[str, Any], on_progress: Callable[[float], object]
    ) -> None:
        self.line, self.seed = line, seed
        self.steps: int = settings["steps"]
        self._modes = {name: settings[name] for name in ("observation", "information")}
        self._checkpoints: int = settings["checkpoints"]
        self._on_progress = on_progress
        self._curve: list[Point] = []
        self._steps_seen = 0
        self._scoring_seconds = 0.0

    def make_env(self, **options: Any) -> gymnasium.Env:
        """A single env in the agent's observation and information modes."""
        return gymnasium.make("Flowline-v0", line=self.line, **self._modes, **options)

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv:
        """The native vector env in the same modes."""
        return gymnasium.make_vec("Flowline-v0", num_envs, line=self.line, **self._modes, **options)

    def record(self, policy: Any, steps: int, env: Any = None) -> None:
        """Offer the current policy for the learning curve; it is scored only when a checkpoint is due.

        `env` has the wrappers that the policy needs; an SB3 model's own env is the default.
        Nothing is returned, so the exact score cannot steer the training.
        """
        require_count("steps", steps, least=0)
        due = steps * self._checkpoints // self.steps > self._steps_seen * self._checkpoints // self.steps
        self._steps_seen = int(steps)
        if due:
            began = time.process_time()
            with suppress(ConvergenceError):  # a point on the curve is not worth the run
                self._score(policy, env, self._steps_seen, _CURVE_EPISODES)
            self._scoring_seconds += time.process_time() - began
            self._on_progress(min(steps / self.steps, 1.0))

    def _env_for(self, policy: Any, given: Any) -> Any:
        """The env to score in, which must have this trial's line and information."""
        env = training_env(policy) if given is None else given
        with suppress(InputError):
            task = None if env is None else Rig(env).task
            if task and (task.chain.line, task.information) == (self.line, self._modes["information"]):
                return env
        if given is not None:
            raise InputError("env: must be made by this trial's make_env or make_vec, under any wrappers")
        return FlowlineEnv(self.line, **self._modes)

    def _score(self, policy: Any, env: Any, steps: int, episodes: int | None) -> Score:
        with ignoring_uses():
            env = self._env_for(policy, env)
            try:
                table = policy_table(policy, env)
                score = Score.exact(optimum(self.line), table, self._modes["information"])
            except (NeedsMemoryError, ConvergenceError):
                score = simulate(policy, env, episodes=episodes, seed=self.seed)
        earlier = [point for point in self._curve if point.steps < steps]
        self._curve = [*earlier, Point(steps, score.value, score.gap, score.method)]
        return score


class Finished(NamedTuple):
    """The end of a trial."""

    policy: Any
    score: Score
    curve: list[Point]
    scoring_seconds: float  # spent on the curve during training


def finish(trial: Trial, returned: Any) -> Finished:
    """Score what a training function returned: a policy, or a policy and the env to score it in."""
    paired = isinstance(returned, tuple) and len(returned) == 2 and is_env(returned[1])
    policy, env = returned if paired else (returned, None)
    score = trial._score(policy, env, max(trial._steps_seen, trial.steps), None)
    return Finished(policy, score, trial._curve, trial._scoring_seconds)
