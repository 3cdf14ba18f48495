"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from flowline_gym.audit.usage import WATCH, note_use
from flowline_gym.chain.scene import Scene
from flowline_gym.envs.core import Core
from flowline_gym.envs.sampling import EVENT_MASK, JOBS_MASK, JOBS_SHIFT, STATE_SHIFT
from flowline_gym.envs.task import RENDER_MODES, Task
from flowline_gym.errors import require_choice
from flowline_gym.events import Event
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike

_DEPARTURE = int(Event.DEPARTURE)
_INTEGERS = (int, np.int64)


def named_options(**arguments: Any) -> dict[str, Any]:
    """An env's arguments by name. RLlib passes them all as one dict, in the place of the first."""
    first = next(iter(arguments))
    packed = arguments[first]
    if not isinstance(packed, Mapping) or (packed and not packed.keys() & arguments.keys()):
        return arguments
    for key in packed:
        require_choice("env option", key, arguments)
    return {**arguments, first: DEFAULT_LINE, **packed}


class FlowlineEnv(Core, gymnasium.Env):
    """Decide when to release work into a line whose machines fail.

    One step is one transition of the uniformized chain. The task never terminates, and an agent must
    discount by `gamma`. `reset()` starts empty with all machines up; `options={"state": ...}` starts
    anywhere. On a long-run line, a reset with no seed and no state goes on from where the line stands,
    unless it follows another reset.

    A misspelt option of `reset` is refused. The line and `gamma` are read-only.

    `info` and rendering describe the true line, whatever `information` is. The keys of `info` are:

    - `time`: the mean time that the episode's steps take, in the line's own unit.
    - `event`: what happened in the step, as an `Event` code.
    - `finished`: the jobs that have left since the reset.
    - `work_in_progress`: the jobs that are charged holding cost.
    - `cost`, on a line with `min_throughput`: 0 if a job leaves, and otherwise 1. Its long-run mean must stay
      within `cost_limit`, which is 1 − `min_throughput` / Λ. The reward is then minus the work in progress.
      The shaped cost has the same long-run mean, and less noise.

    The features are thermometer codes, in which a count of 3 is 1, 1, 1, 0, 0 and so on. There is a code for
    each station's phase, for the work downstream, and for the repair phases that each failure type has to go.
    On a route, there is one for each queue and for their total. Above 24, a code goes on in at most 8
    widening ramps. Every state has its own features, unless several machines share a repair of over 32
    phases.

    Args:
        line: anything that `load_line` takes; or a dict of all these arguments, as RLlib passes them.
        observation: "features", a float32 Box for networks; "state", MultiDiscrete (u, v, n, j), or on a
            route the jobs at steps 2 to K and then j; or "index", Discrete, which with full information is
            the row of `solve(line).states`.
        action: "binary", where 0 idles station 1 and 1 runs it; or "rate", a Box [0, 1] of shape (1,),
            which is the share of its full rate. SB3's env checker warns that this is not symmetric. On a line
            with `dispatch`, "binary" has an action for each of `line.actions`.
        reward: "expected", the paper's equation (1); "sampled", the realised profit and cost; or "shaped",
            which has far less noise, and at the line's γ the same optimum. With a target, it is the cost that
            is shaped. Either shows which machines are up, whatever `information` is.
        information: "full"; "status", how many machines are up; or "none", nothing about failures.
        render_mode: "ansi", "rgb_array", "human" or None. "human" needs the `window` extra.
        action_mask: whether `info["action_mask"]` has an int8 mask for the next step, as
            `action_space.sample(mask)` takes it. It allows one of each set of actions that do the same.
        start_empty: whether every reset starts from the empty line, on a long-run line too.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": 10}  # noqa: RUF012 (Gymnasium's convention)

    def __init__(
        self,
        line: LineLike = DEFAULT_LINE,
        observation: str = "features",
        action: str = "binary",
        reward: str = "expected",
        information: str = "full",
        render_mode: str | None = None,
        action_mask: bool = False,
        start_empty: bool = False,
    ) -> None:
        modes = {"observation": observation, "action": action, "reward": reward, "information": information}
        flags = {"action_mask": action_mask, "start_empty": start_empty}
        options = named_options(line=line, **modes, render_mode=render_mode, **flags)
        render_mode, flags = options.pop("render_mode"), {name: options.pop(name) for name in flags}
        self._set_up(Task(**options), render_mode)
        self._set_flags(**flags)

    def _set_up(self, task: Task, render_mode: str | None) -> None:
        if render_mode is not None:
            require_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.run_as(task)
        self.hook = None
        self.observation_space, self.action_space = task.make_spaces()
        self._rate = task.chain.line.uniformization_rate
        self._binary, self._sampled = task.action == "binary", task.reward == "sampled"
        self._state = -1  # a row of the task's tables
        self._steps = self._finished = self._job_steps = self._last_action = 0
        self._window: Any = None
        # Uniform numbers are drawn in blocks, which leaves their order as it is, and are used from the end.
        self._uniforms: list[float] = []
        self._uniforms_from: np.random.Generator | None = None

    def run_as(self, task: Task) -> None:
        self.task, sampler = task, task.sampler
        self._has_cost = task.chain.line.cost_limit is not None
        # Indexing a memoryview gives a Python number several times faster than indexing an array.
        tables = (
            sampler.cutoffs,
            sampler.outcomes,
            sampler.expected_rewards,
            sampler.shared_rows,
            sampler.moves,
        )
        self._tables: tuple[Any, ...] = (
            sampler,
            sampler.width,
            sampler.actions,
            self.task.observer.table,
            *(table.data for table in tables),
        )

    def __getstate__(self) -> dict[str, Any]:
        if self._steps:
            note_use("forks the env")
        return {**self.__dict__, "_tables": None, "_window": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.run_as(self.task)

    @property
    def state_number(self) -> int:
        """The true state's row in `Solution.states`."""
        note_use("reads the true state")
        return self._state_numbers()

    def _state_numbers(self) -> int:
        if self._state < 0:
            raise ResetNeeded("call reset() first")
        return self._state % self.task.chain.size

    @property
    def state(self) -> tuple[int, ...]:
        """The true state, such as (u, v, n, j), whatever the observation shows."""
        return tuple(self.task.chain.states[self.state_number].tolist())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. Without a seed, the random stream goes on from where it was."""
        states = self.task.start_states(options, 1)
        self._note_reset(states)
        if self._steps > 0 and self._goes_on(seed, options):
            states[0] = self._state_numbers()
        if self.hook:
            states = self.hook(None, None, states)
        super().reset(seed=seed)
        self._state = int(self._placed(states, options)[0])
        self._steps = self._finished = self._job_steps = self._last_action = 0
        if self.render_mode == "human":
            self.render()
        jobs = int(self.task.chain.jobs[states[0]])
        info: dict[str, Any] = {"time": 0.0, "event": 0, "finished": 0, "work_in_progress": jobs}
        if self.masks_in_info:
            info["action_mask"] = self.distinct_actions().astype(np.int8)
        return self._observe(), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Sample one transition; `Sampler` explains the tables."""
        state = self._state
        if state < 0:
            raise ResetNeeded("call reset() before step()")
        sampler, width, actions, observations, cutoffs, outcomes, rewards, shared_rows, moves = self._tables
        uniforms = self._uniforms
        if len(uniforms) < 2 or self._uniforms_from is not self._np_random:
            uniforms = self._refill()
        if self._binary and type(action) in _INTEGERS and 0 <= (run := int(action)) < actions:
            rate = run
        else:
            rate = self.task.checked_actions(action, 1).item()
            # A rate scales the chance of station 1's event, as does running with that probability.
            run = rate if self._binary else int(uniforms.pop() < rate)

        x = uniforms.pop() * width
        row = actions * state + run
        at = 3 * ((shared_rows[row] if actions > 2 else row) * width + int(x))
        outcome = outcomes[at + (x >= cutoffs[at])]
        if actions > 2:
            outcome = moves[state * width + outcome]
        if WATCH.folder:
            self._note_steps(state, rate, x)
        if self.hook is not None:
            outcome = int(
                sampler.steered(self.hook, np.array([state]), np.array([rate]), np.array([outcome]))[0]
            )
        event, held = outcome & EVENT_MASK, outcome >> JOBS_SHIFT & JOBS_MASK
        if self._sampled:
            reward = sampler.sampled_reward(state, event == _DEPARTURE, held)
        elif self._binary:
            reward = rewards[row]
        else:
            reward = (1 - rate) * rewards[2 * state] + rate * rewards[2 * state + 1]

        origin = state
        self._state = state = outcome >> STATE_SHIFT
        self._steps = steps = self._steps + 1
        if event == _DEPARTURE:
            self._finished += 1
        self._job_steps += held
        self._last_action = run
        if self.render_mode == "human":
            self.render()
        info = {
            "time": steps / self._rate,
            "event": event,
            "finished": self._finished,
            "work_in_progress": held,
        }
        if self.masks_in_info:
            info["action_mask"] = self.distinct_actions().astype(np.int8)
        if self._has_cost:
            info["cost"] = float(self.task.costs(sampler, origin, rate, event == _DEPARTURE))
        observation = self._observe() if observations is None else observations[state].copy()
        return observation, reward, False, False, info

    def _refill(self) -> list[float]:
        left = self._uniforms if self._uniforms_from is self.np_random else []  # a new seed drops them
        self._uniforms_from = self.np_random
        self._uniforms = self.np_random.random(256)[::-1].tolist() + left
        return self._uniforms

    def _observe(self) -> Any:
        return self.task.observer(np.array([self._state]))[0]

    def render(self) -> Any:
        """Show the machines, the buffer and the undiscounted profit so far."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() does nothing without render_mode; pass one to gymnasium.make")
            return None
        if self._state < 0:
            raise ResetNeeded("call reset() before render()")
        chain = self.task.chain
        position, j = divmod(self._state % chain.size, chain.shape[1])
        panels = chain.layout.panels(chain.conditions, position, j, self._last_action)
        profit = self.line.profit * self._finished - self.line.holding_cost * self._job_steps / self._rate
        scene = Scene(panels, self._steps / self._rate, self._finished, None if self._has_cost else profit)
        if self.render_mode == "ansi":
            return scene.text()
        from flowline_gym.rendering.drawing import Window, draw

        frame = draw(scene)
        if self.render_mode == "rgb_array":
            return frame
        self._window = self._window or Window(self.metadata["render_fps"], len(frame))
        self._window.show(frame)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        self._leave_copy()
        if self._window:
            self._window.close()
            self._window = None
