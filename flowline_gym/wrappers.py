"""Training aids for the native vector env. None of them changes which policy is optimal."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from flowline_gym.errors import InputError
from flowline_gym.vector import FlowlineVectorEnv

__all__ = ["CentreRewards", "FinishJobs", "RandomStarts"]

Step = tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


class _Aid(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        core = env.unwrapped
        if not isinstance(core, FlowlineVectorEnv):
            raise InputError(
                f"env: {type(self).__name__} needs the native vector env; "
                'make it with gymnasium.make_vec("flowline_gym:Flowline-v0", ...)'
            )
        super().__init__(env)
        self._core = core


class RandomStarts(_Aid):
    """Start episodes in random states, so that rare conditions are seen often.

    The optimal policy is optimal from every state, so the start does not change it. Phases and conditions
    are uniform, and the work is log-uniform. Where the env hides information, each copy keeps its condition:
    otherwise the hidden failure types would be mixed in the wrong proportions.
    """

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset to random states, unless `options` names the states."""
        if seed is not None:
            self.env.reset(seed=seed)
            seed = None
        if not options:
            options = {"state": self._draw()}
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> Step:
        """Step, making the automatic reset a random one too."""
        if not self._core.episode_over:
            return self.env.step(actions)
        states = self._draw()
        _, rewards, terminated, truncated, _ = self.env.step(actions)
        observations, info = self.env.reset(options={"state": states})
        return observations, rewards, terminated, truncated, info

    def _draw(self) -> np.ndarray:
        task, rng, copies = self._core.task, self._core.np_random, self.num_envs
        line = task.chain.line
        top, phases, conditions = task.chain.shape
        scale = line.station2.phases * line.station2.machines  # the work that fills station 2
        work = (scale * ((1 + top / scale) ** rng.random(copies) - 1)).astype(np.intp).clip(max=top - 1)
        j = rng.integers(conditions, size=copies) if task.information == "full" else self._core.state[:, 3]
        return task.chain.states[np.ravel_multi_index((work, rng.integers(phases, size=copies), j), task.chain.shape)]


class FinishJobs(_Aid):
    """Run station 1 in mid-job whatever the agent says, and fine it `penalty` for saying otherwise.

    A started job is already paid for in holding cost, so finishing it is optimal (the paper's Lemma 1).
    Optimal values therefore stay as they are, and the near-tie in mid-job becomes a clear preference that
    the agent keeps once the wrapper is gone.
    """

    def __init__(self, env: VectorEnv, penalty: float) -> None:
        if not 0 < penalty < np.inf:
            raise InputError(f"penalty: must be a finite number greater than 0, not {penalty}")
        super().__init__(env)
        self.penalty = penalty

    def step(self, actions: Any) -> Step:
        """Step with the override and the fine."""
        asked = self._core.task.checked_actions(actions, self.num_envs)
        if self._core.episode_over:
            return self.env.step(asked)
        taken = np.maximum(asked, self._core.state[:, 0] > 0)
        observations, rewards, terminated, truncated, info = self.env.step(taken)
        return observations, rewards - self.penalty * (taken - asked), terminated, truncated, info


class CentreRewards(_Aid):
    """Pay `scale` × (reward − `centre`).

    The task never terminates, so this moves every policy's value alike. It keeps values near 0, where a
    network can resolve the small differences between actions.
    """

    def __init__(self, env: VectorEnv, centre: float, scale: float = 1.0) -> None:
        if not (0 < scale < np.inf and np.isfinite(centre)):
            raise InputError(f"scale must be above 0, and scale and centre finite, not {scale} and {centre}")
        super().__init__(env)
        self.centre, self.scale = centre, scale

    def step(self, actions: Any) -> Step:
        """Step with the new reward; the step that resets still pays 0."""
        scale = 0.0 if self._core.episode_over else self.scale
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        return observations, scale * (rewards - self.centre), terminated, truncated, info
