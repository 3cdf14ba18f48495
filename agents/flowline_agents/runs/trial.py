"""What a training function is given."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium

from flowline_agents.runs.curve import Checkpoint
from flowline_baselines import ConvergenceError, Score
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.evaluation import score_policy
from flowline_baselines.scoring.monte_carlo.estimate import Sampling
from flowline_baselines.scoring.monte_carlo.interval import UnsettledError
from flowline_baselines.scoring.policy.training import held_env, policy_in_env
from flowline_gym import FlowlineEnv, InputError
from flowline_gym.audit.usage import WATCH, scoring
from flowline_gym.envs.stacks import is_env
from flowline_gym.errors import require_count, warn
from flowline_gym.lines.base_line import BaseLine

_CURVE_EPISODES = 100  # for a policy with memory; its final score has `simulate`'s usual number


class Finished(NamedTuple):
    """The end of a trial."""

    policy: Any
    env: Any  # that it was scored in
    score: Score
    curve: list[Checkpoint]
    scoring_seconds: float  # spent on the curve during training


class Trial:
    """One run's `line`, `seed` and budget of `steps`, with its envs and its learning curve.

    It can be pickled, so `make_env` may be handed to envs that run in other processes.
    """

    _deterministic, _reward = True, "expected"  # in a pickle that does not say

    def __init__(
        self,
        line: BaseLine,
        seed: int,
        settings: dict[str, Any],
        on_progress: Callable[[float], object],
        steps_taken: Callable[[], int | None] = lambda: None,
    ) -> None:
        self.line, self.seed = line, seed
        self.steps: int = settings["steps"]
        self._modes = {name: settings[name] for name in ("observation", "information")}
        self._deterministic = settings.get("deterministic", True)
        self._reward = settings.get("reward", "expected")
        self._checkpoints: int = settings["checkpoints"]
        self._on_progress, self._steps_taken = on_progress, steps_taken
        self._curve: list[Checkpoint] | None = []  # None in a copy
        self._last_point: Score | None = None
        self._steps_told = 0
        self._scoring_seconds = 0.0

    def __getstate__(self) -> dict[str, Any]:
        left_behind = dict.fromkeys(["_on_progress", "_steps_taken", "_curve", "_last_point"])
        return {**vars(self), **left_behind, "record_folder": WATCH.folder}

    def __setstate__(self, state: dict[str, Any]) -> None:
        folder = state.pop("record_folder", None)
        vars(self).update(state)
        if folder and not WATCH.folder:  # a process that was running before the run began
            WATCH.join(folder)

    def make_env(self, **options: Any) -> gymnasium.Env:
        """A single env with the agent's observation, information and reward. `options` go to `make`."""
        return gymnasium.make("Flowline-v0", **self._with(options))

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv:
        """The native vector env of `num_envs` copies, in the same modes. `options` go to `make_vec`."""
        return gymnasium.make_vec("Flowline-v0", num_envs, **self._with(options))

    def _with(self, options: dict[str, Any]) -> dict[str, Any]:
        if "line" in options:
            raise InputError("line: a trial's envs run its own line; give the line to compare or train")
        for name, mode in self._modes.items():
            if options.get(name, mode) != mode:
                raise InputError(
                    f"{name}: this run is scored with {mode!r}; "
                    f"choose it with Agent({name}={options[name]!r})"
                )
        return {"line": self.line, "reward": self._reward, **self._modes, **options}

    def record(self, policy: Any, steps: int, env: Any = None) -> None:
        """Offer the current policy for the learning curve. It is scored only when a checkpoint is due.

        Nothing is returned, so the exact score cannot steer the training.

        Args:
            policy: anything that `evaluate` takes.
            steps: the steps so far, which say whether a checkpoint is due. The point is placed at the steps
                that the envs have counted.
            env: an env with the wrappers that the policy needs. By default, an SB3 model's own.
        """
        require_count("steps", steps, least=0)
        if self._curve is None:
            raise InputError("record: this trial is a copy; call it on the one that `train` was given")
        due = steps * self._checkpoints // self.steps > self._steps_told * self._checkpoints // self.steps
        self._steps_told = int(steps)
        if due:
            began = time.process_time()
            try:
                self._score(policy, self._env_for(policy, env), self._steps_told, is_final=False)
            except (ConvergenceError, UnsettledError) as error:  # a point on the curve is not worth the run
                warn(f"the curve has no point at {steps:,} steps: {error}")
            self._scoring_seconds += time.process_time() - began
            self._on_progress(min(steps / self.steps, 1.0))

    def _env_for(self, policy: Any, given: Any) -> Any:
        """The env to score in, which has this trial's line and information.

        A model that learned on another line is scored in a bare env, which the scorer checks against its own.
        """
        env = held_env(policy) if given is None else given
        task = None if env is None else EnvStack(env).task
        if task and (task.lines, task.information) == ((self.line,), self._modes["information"]):
            return env
        if given is not None:
            raise InputError("env: must be made by this trial's make_env or make_vec, under any wrappers")
        return FlowlineEnv(self.line, **self._modes)

    def _score(self, policy: Any, env: Any, steps_told: int, *, is_final: bool) -> Score:
        steps = self._steps_taken() or steps_told  # an agent that steps no env keeps its own clock
        for_the_curve = partial(Score.for_a_curve, last_point=self._last_point)
        with scoring():
            score = score_policy(
                policy_in_env(policy, env),
                Sampling(self.seed, None if is_final else _CURVE_EPISODES),
                deterministic=self._deterministic,
                score_table=Score.exact if is_final else for_the_curve,
            )
        earlier = [point for point in self._curve or () if point.steps < steps]
        flow = (score.throughput, score.work_in_progress) if self.line.min_throughput else (None, None)
        gap = score.gap if is_final else float(f"{score.gap:.15g}")  # so that a rounded gap stays short
        point = Checkpoint(steps, score.value, gap, score.method, tuple(score.levels), *flow)
        self._curve, self._last_point = [*earlier, point], score
        return score


def finish(trial: Trial, returned: Any) -> Finished:
    """Score what a training function returned: a policy, or a policy and the env to score it in."""
    paired = isinstance(returned, tuple) and len(returned) == 2 and is_env(returned[1])
    policy, given = returned if paired else (returned, None)
    env = trial._env_for(policy, given)
    score = trial._score(policy, env, max(trial._steps_told, trial.steps), is_final=True)
    return Finished(policy, env, score, trial._curve or [], trial._scoring_seconds)
