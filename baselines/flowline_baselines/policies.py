"""Policies given by a table, which run in an env like any agent."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np

from flowline_baselines.levels import Levels, can_release, table_from_levels
from flowline_gym.chain import Chain, build_chain
from flowline_gym.envs.task import Task
from flowline_gym.errors import InputError, require_count
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import LineLike


def checked_table(chain: Chain, table: Any) -> np.ndarray:
    """A copy of `table` as `Choices.table` has it, refused unless it says what to do in each state."""
    array, count = np.asarray(table), chain.choices.count
    if array.shape not in ((chain.size,), (chain.size, count)) or array.dtype.kind not in "biuf":
        raise InputError(
            f"policy: must give {chain.size} numbers, one a state, or {count} probabilities for each, "
            f"not shape {array.shape}"
        )
    if array.ndim == 2 or (count > 2 and (array > 1).any()):
        return chain.choices.table(chances_by_action(array, count))
    return chain.choices.table(release_chances(array).astype(float))


def release_chances(answers: np.ndarray) -> np.ndarray:
    """Answers as a flat array, refused unless each is an action or a probability."""
    chance = answers.ravel()
    if not (allowed := (chance >= 0) & (chance <= 1)).all():
        raise InputError(
            f"policy: actions and release probabilities lie in [0, 1], not {chance[~allowed][0]}"
        )
    return chance


def chances_by_action(answers: np.ndarray, count: int) -> np.ndarray:
    """A row of `count` probabilities for each answer, which is such a row already or an action's number."""
    if answers.ndim == 1:
        chances = answers[:, None] == np.arange(count)
        if not (allowed := chances.any(axis=1)).all():
            raise InputError(
                f"policy: actions are whole numbers from 0 to {count - 1}, not {answers[~allowed][0]}; "
                f"to act at random, give {count} probabilities for each"
            )
        return chances.astype(float)
    sums = answers.sum(axis=1, keepdims=True, dtype=float)
    if not (allowed := (answers >= 0).all(axis=1) & (np.abs(sums[:, 0] - 1) < 1e-4)).all():
        raise InputError(
            f"policy: the actions' probabilities are at least 0 and sum to 1, not {answers[~allowed][0]}; "
            "of action values or logits, take the argmax or the softmax"
        )
    return answers / sums


def sample_actions(table: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """An action for each uniform number, from its entry of a table or from its row."""
    if table.ndim == uniforms.ndim:
        return uniforms < table
    below = table.cumsum(axis=-1)
    return (uniforms[..., None] * below[..., -1:] >= below[..., :-1]).sum(axis=-1)


def task_of(env: Any) -> Task:
    """The line and modes of a Flowline env, under any Gymnasium wrappers."""
    task = getattr(getattr(env, "unwrapped", None), "task", None)
    if not isinstance(task, Task):
        raise InputError(f"env: must be a Flowline-v0 env, not {type(env).__name__}")
    return task


def uses_hidden(task: Task, by_state: np.ndarray, where: np.ndarray | None = None) -> bool:
    """Whether an array with a row for each state tells apart some that the task's information does not."""
    grid = by_state.reshape(*task.chain.shape, -1)
    groups = task.chain.conditions.visible(task.information)
    alike = grid[:, np.unique(groups, return_index=True)[1][groups]]
    differs = (grid != alike).any(axis=-1).ravel()
    return bool((differs if where is None else differs & where).any())


class LinePolicy:
    """A policy that knows its line, and so can tell the state from an observation in any mode."""

    information = "full"  # what observations are taken to hold, unless the policy is bound to an env

    def __init__(self, line: BaseLine) -> None:
        self.line = line
        self._bound: Task | None = None
        self._tasks: dict[str, Task] = {}  # by observation mode, made when first seen

    def _task(self, observation: np.ndarray) -> Task:
        if self._bound:
            return self._bound
        if observation.dtype.kind == "f":
            mode = "features"
        elif observation.shape[-1:] == (len(build_chain(self.line).state_names),):
            mode = "state"  # this could also be a batch of as many indices: that case needs `for_env`
        else:
            mode = "index"
        if mode not in self._tasks:
            self._tasks[mode] = Task(self.line, mode, information=self.information)
        return self._tasks[mode]

    def read(self, observation: Any) -> tuple[Task, np.ndarray]:
        """The modes, and state numbers in the shape of the batch: of states that look alike, the first."""
        observation = np.asarray(observation)
        task = self._task(observation)
        single = task.observer.shape
        batch = observation.shape[: observation.ndim - len(single)]
        if observation.shape[len(batch) :] != single:
            raise InputError(
                f"observation: expected shape {single}, not {observation.shape}; "
                f'if the env does not have information="{self.information}", use policy.for_env(env)'
            )
        return task, task.observer.decode(observation.reshape(-1, *single)).reshape(batch)

    def can_read(self, observation: Any) -> bool:
        """Whether this is one observation of the line's env."""
        try:
            return self.read(observation)[1].shape == ()
        except (ValueError, IndexError, TypeError):
            return False


class TablePolicy(LinePolicy):
    """A release probability for each state of a line, with Stable-Baselines3's `predict`.

    Where there are more than two actions, `table` has a row of probabilities for each state. It may be given
    as action numbers, and release probabilities mix actions 0 and 1.

    `predict` tells the observation mode from the observations, takes them to hold full information, and
    returns whole actions. For an env with hidden information or rate actions, use `for_env(env)`.
    """

    # For one of our rules on a line with `dispatch`: its actions before they were kept within the masks.
    _unmasked: np.ndarray | None = None

    def __init__(self, line: LineLike, table: Any, seed: int | None = None) -> None:
        chain = build_chain(line)
        super().__init__(chain.line)
        self.table = checked_table(chain, table)
        self._rng = np.random.default_rng(seed)

    def keep_within_masks(self) -> Self:
        """With `dispatch`, change to the equivalent actions that the env's masks allow. Returns itself."""
        if self.line.dispatches:
            self._unmasked, self.table = self.table, build_chain(self.line).within_masks(self.table)
        return self

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.table, dtype=dtype)

    def for_env(self, env: Any) -> "TablePolicy":
        """This policy in an env's own modes. Refused if it needs information that the env hides."""
        return self.for_task(task_of(env))

    def for_task(self, task: Task) -> "TablePolicy":
        """`for_env`, given the env's task."""
        policy = TablePolicy(task.chain.line, self.table_for(task))
        policy._rng, policy._bound = self._rng, task
        return policy

    def table_for(self, task: Task) -> np.ndarray:
        """The table, if the task has the same states and shows all that the policy depends on."""
        chain = task.chain
        if chain.state_counts != build_chain(self.line).state_counts:
            raise InputError("policy: it was made for a line with other states than the env's")
        if self.table.ndim == 2 and self.line.actions != chain.line.actions:
            raise InputError("policy: it was made for a line with other actions than the env's")
        # Masks show which machines are up, so a rule that keeps within them may seem to use that.
        for table in (self.table, self._unmasked):
            if table is not None and not uses_hidden(
                task, table, chain.decides if table.ndim == 2 else chain.controllable
            ):
                return table.copy()
        raise InputError(f'policy: it acts on failures that information="{task.information}" hides')

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, None]:
        """Actions for one observation or a batch. A randomised policy draws them, `deterministic` or not."""
        task, states = self.read(observation)
        release = self.table[states]
        if task.action == "rate":
            return release[..., None].astype(np.float32), None
        return np.asarray(sample_actions(release, self._rng.random(states.shape)), dtype=np.int64), None


class ThresholdPolicy(TablePolicy):
    """Starts a job while the work downstream is below the condition's level, and always finishes it.

    `levels` is one level for all conditions, or one for each j (None where station 1 is down).
    """

    def __init__(self, line: LineLike, levels: int | Sequence[int | None]) -> None:
        chain = build_chain(line)
        count = chain.shape[1]
        given: list[Any] = list(levels) if np.ndim(levels) else [levels] * count  # type: ignore[arg-type]
        if len(given) != count:
            raise InputError(
                f"levels: give one level, or one for each of {count} conditions, not {len(given)}"
            )
        for level, up in zip(given, can_release(chain), strict=True):
            if up or isinstance(level, Integral):
                require_count("levels", level, least=0)
        self.levels: Levels = tuple(None if level is None else int(level) for level in given)
        super().__init__(chain.line, table_from_levels(chain, self.levels))
        self.keep_within_masks()
