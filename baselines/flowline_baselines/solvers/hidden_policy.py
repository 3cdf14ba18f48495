"""The optimal policy for a controller that sees only up or down, and remembers."""

import copy
from typing import Any

import numpy as np

from flowline_baselines.policies import LinePolicy, task_of
from flowline_baselines.solvers.hidden_stops import node
from flowline_gym import InputError
from flowline_gym.chain import Chain

# The columns of a policy's memory, which has a row for each copy of the env.
_POSITION, _DOWN, _RUNNING, _QUIET, _RAN = range(5)


class HiddenPolicy(LinePolicy):
    """Runs like a recurrent Stable-Baselines3 model: pass the state that `predict` returns back to it.

    It counts the quiet steps of a stop. Past `depth` of them, it acts as is best for the likeliest failure.
    """

    information = "status"

    def __init__(
        self, chain: Chain, by_state: np.ndarray, by_belief: np.ndarray, late_rule: np.ndarray, depth: int
    ) -> None:
        super().__init__(chain.line)
        self.depth = depth
        self._conditions = chain.shape[1]
        self._controllable, self._mid_job = chain.controllable, chain.mid_job
        self._by_state = by_state  # the advantage of running when up, and by true condition past the depth
        self._by_belief = by_belief  # the same within the depth, shape (positions, beliefs)
        self._late_rule = late_rule

    def for_env(self, env: Any) -> "HiddenPolicy":
        """This policy in an env's own modes, which may show more than it needs."""
        policy, task = copy.copy(self), task_of(env)
        if task.chain.line != self.line or task.information == "none":
            raise InputError('env: must have the line of this policy, and at least information="status"')
        policy._bound = task
        return policy

    def remember(self, memory: np.ndarray | None, states: np.ndarray) -> np.ndarray:
        """The memory, shape (copies, 5), after `states`. Only their positions and up or down are read."""
        positions, j = np.divmod(states, self._conditions)
        now = np.zeros((len(states), 5), dtype=np.int64)
        now[:, _POSITION], now[:, _DOWN] = positions, j > 0
        if memory is not None:
            same_stop = now[:, _DOWN] * memory[:, _DOWN]
            quiet = (positions == memory[:, _POSITION]) & (memory[:, _QUIET] < self.depth)
            now[:, _QUIET] = same_stop * (memory[:, _QUIET] + quiet)
            now[:, _RAN] = same_stop * (memory[:, _RAN] + quiet * memory[:, _RUNNING])
        return now

    def note_actions(self, memory: np.ndarray, states: np.ndarray, runs: np.ndarray) -> None:
        """Write into the memory whether station 1 `runs` in the `states` that were just seen."""
        memory[:, _RUNNING] = runs & self._controllable[states]

    def _lookup(self, memory: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The advantage of running, and whether this policy runs."""
        late = memory[:, _QUIET] >= self.depth
        believing = (memory[:, _DOWN] > 0) & ~late
        advantage = self._by_state[states]
        positions, _, _, quiet, ran = memory[believing].T
        advantage[believing] = self._by_belief[positions, node(quiet, ran)]
        runs = np.where(advantage == 0, self._mid_job[states], advantage > 0)
        return advantage, np.where(late, self._late_rule[states], runs)

    def losses(self, memory: np.ndarray, states: np.ndarray) -> np.ndarray:
        """What idling and running lose to this policy, shape (copies, 2), given the true states."""
        advantage, runs = self._lookup(memory, states)
        return np.column_stack([advantage * runs, -advantage * ~runs])

    def table_after(self, quiet: int) -> np.ndarray:
        """Where the policy runs, by state, if the machine is up or has been down for `quiet` idle steps."""
        states = np.arange(len(self._by_state))
        memory = self.remember(None, states)
        memory[:, _QUIET] = min(quiet, self.depth) * memory[:, _DOWN]
        return self._lookup(memory, states)[1]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, tuple[np.ndarray]]:
        """Actions for one observation or a batch, and the state to pass with the next."""
        task, states = self.read(observation)
        flat = states.ravel()
        earlier = None if state is None else state[0].copy()
        if earlier is not None and episode_start is not None:
            earlier[np.asarray(episode_start, dtype=bool).ravel()] = 0
        memory = self.remember(earlier, flat)
        runs = self._lookup(memory, flat)[1]
        self.note_actions(memory, flat, runs)
        actions = runs.reshape(states.shape)
        return (
            actions[..., None].astype(np.float32) if task.action == "rate" else actions.astype(np.int64)
        ), (memory,)
