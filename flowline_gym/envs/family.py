"""The envs that draw one of a family's lines at each reset. They step as the envs of one line do."""

from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import numpy as np
from gymnasium.error import ResetNeeded

from flowline_gym.envs.autoreset import AutoresetMode
from flowline_gym.envs.core import Core
from flowline_gym.envs.family_task import FamilyTask
from flowline_gym.envs.single import FlowlineEnv, named_options
from flowline_gym.envs.vector import EPISODE_STEPS, FlowlineVectorEnv
from flowline_gym.errors import checked_flag
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import LineLike


class _Family(Core):
    task: FamilyTask
    np_random: Any
    _kept: np.ndarray | None = None  # by copy, the line that resets stay on; −1 draws

    def _placed(
        self, states: np.ndarray, options: dict[str, Any] | None, copies: Any = slice(None)
    ) -> np.ndarray:
        task, options = self.task, options or {}
        choosing = options.keys() & {"line", "keep_line"}
        keep = checked_flag("keep_line", options.get("keep_line", False))
        kept = np.full(getattr(self, "num_envs", 1), -1) if self._kept is None else self._kept
        chosen = task.chosen_lines(options.get("line"), len(states)) if choosing else kept[copies]
        if len(task.lines) == 1:
            return states
        lines = np.where(chosen < 0, self.np_random.integers(len(task.lines), size=len(states)), chosen)
        if choosing:
            self._kept = np.where(options.get("reset_mask", True), lines if keep else -1, kept)
        return states + task.chain.size * lines

    @property
    def lines(self) -> list[BaseLine]:
        """The family's lines, with the `max_jobs` and `uniformization_rate` that they share."""
        return list(self.task.family)

    @property
    def context(self) -> tuple[str, ...]:
        """The fields whose logarithms, to base 10, end each observation."""
        return self.task.context


class FlowlineFamilyEnv(_Family, FlowlineEnv):
    """`FlowlineEnv` on a line that is drawn anew at each reset: "flowline_gym:FlowlineFamily-v0".

    `options={"line": i}` chooses the line, and `info["line"]` gives its place in `lines`. `line` is the
    one that is running. With `"keep_line": True`, later resets stay on it, until one chooses again. On
    long-run lines, the jobs and the machines' condition carry over to the line that is drawn.

    Args:
        lines: what `line_family` returns, or any list of lines that differ only in rates and prices. Their
            default `max_jobs` and `uniformization_rate` are raised to the largest, and the attribute `lines`
            has the result. All their states together count towards the limit on a line's size.
        observation: as for `FlowlineEnv`, as are `action`, `reward`, `information`, `render_mode`,
            `action_mask` and `start_empty`.
        context: True ends each observation with the logarithm, to base 10, of every field in which the lines
            differ. A list of paths chooses the fields. The observation is then a float32 Box in every mode.
            A mean time is shown as its rate, and each logarithm is kept between −12 and 12.
    """

    def __init__(
        self,
        lines: Iterable[LineLike] = (),
        observation: str = "features",
        action: str = "binary",
        reward: str = "expected",
        information: str = "full",
        render_mode: str | None = None,
        context: bool | Sequence[str] = False,
        action_mask: bool = False,
        start_empty: bool = False,
    ) -> None:
        modes = {"observation": observation, "action": action, "reward": reward, "information": information}
        flags = {"action_mask": action_mask, "start_empty": start_empty}
        options = named_options(lines=lines, **modes, context=context, render_mode=render_mode, **flags)
        render_mode, flags = options.pop("render_mode"), {name: options.pop(name) for name in flags}
        self._set_up(FamilyTask(**options), render_mode)
        self._set_flags(**flags)

    @property
    def line_number(self) -> int:
        """The running line's place in `lines`."""
        if self._state < 0:
            raise ResetNeeded("call reset() first")
        return self.task.line_numbers(self._state)

    def _running_line(self) -> BaseLine:
        return self.task.family[self.task.line_numbers(max(self._state, 0))]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode on a line drawn uniformly, or on `options["line"]`."""
        observation, info = super().reset(seed=seed, options=options)
        return observation, {**info, "line": self.line_number}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Sample one transition of the running line."""
        outcome = super().step(action)
        outcome[4]["line"] = self.line_number
        return outcome


class FlowlineFamilyVectorEnv(_Family, FlowlineVectorEnv):
    """`FlowlineVectorEnv` whose copies each draw their own line at every reset.

    The arguments are those of `FlowlineFamilyEnv`. `options={"line": ...}` takes one number, or one for each
    copy, where None draws.
    """

    def __init__(
        self,
        num_envs: int = 1,
        lines: Iterable[LineLike] = (),
        observation: str = "features",
        action: str = "binary",
        reward: str = "expected",
        information: str = "full",
        max_episode_steps: int | None = EPISODE_STEPS,
        render_mode: None = None,
        context: bool | Sequence[str] = False,
        action_mask: bool = False,
        start_empty: bool = False,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
    ) -> None:
        task = FamilyTask(lines, observation, action, reward, information, context)
        self._set_up(task, num_envs, max_episode_steps, render_mode, autoreset_mode)
        self._set_flags(action_mask, start_empty)

    @property
    def line_number(self) -> np.ndarray:
        """The place in `lines` of each copy's line."""
        if self._steps < 0:
            raise ResetNeeded("call reset() first")
        return self.task.line_numbers(self._states)

    def _running_line(self) -> BaseLine:
        return self.task.lines[0] if len(self.task.lines) == 1 else _no_one_line()

    def _info(self, events: np.ndarray, jobs: np.ndarray, flags: np.ndarray) -> dict[str, Any]:
        return {**super()._info(events, jobs, flags), "line": self.line_number, "_line": flags[2].copy()}


def _no_one_line() -> NoReturn:
    raise AttributeError("line: the copies run different lines; read lines and line_number")
