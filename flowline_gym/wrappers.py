"""Training aids for the native vector env. None of them changes which policy is optimal."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from flowline_gym.errors import InputError
from flowline_gym.vector import FlowlineVectorEnv, Step

__all__ = ["CentreRewards", "EvenSampling", "FinishJobs", "RandomStarts"]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ / the golden ratio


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


class EvenSampling(_Aid):
    """Spread each state's transitions evenly, by quasi-Monte Carlo. It must wrap the env directly.

    Each state and action takes its uniform numbers from its own randomly shifted golden-ratio sequence.
    That sequence is equidistributed, so transitions keep their frequencies, and with them the optimal
    policy; but after n visits the frequencies are off by about 1/n, and not 1/√n. The wrapper reads no
    rates. Successive draws are not independent, so use the plain env to estimate a variance.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        if env is not self._core:
            raise InputError("env: EvenSampling must wrap the env directly; put other wrappers outside it")
        self._positions = np.empty(0, dtype=np.uint64)  # in each sequence, as a fraction of 2⁶⁴

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset; a seed also shifts the sequences anew."""
        result = self.env.reset(seed=seed, options=options)
        if seed is not None or not self._positions.size:
            self._positions = self._core.np_random.integers(2**64, size=2 * self._core.task.chain.size, dtype=np.uint64)
        return result

    def step(self, actions: Any) -> Step:
        """Step with the next number of each copy's sequence."""
        return self._core._step(actions, self._draw)

    def _draw(self, pairs: np.ndarray) -> np.ndarray:
        order = np.argsort(pairs, kind="stable")
        grouped = pairs[order]
        visits = np.arange(1, len(pairs) + 1) - np.searchsorted(grouped, grouped)
        positions = self._positions[grouped] + visits.astype(np.uint64) * _GOLDEN
        last = np.append(grouped[1:] != grouped[:-1], True)
        self._positions[grouped[last]] = positions[last]
        uniforms = np.empty(len(pairs))
        uniforms[order] = (positions >> np.uint64(12)) * 2.0**-52
        return uniforms


class RandomStarts(_Aid):
    """Start episodes in random states, so that rare conditions are seen often.

    The optimal policy is optimal from every state, so the start does not change it. Phases and conditions
    are uniform, and the work is log-uniform. Where the env hides information, each copy keeps its condition:
    otherwise the hidden failure types would be mixed in the wrong proportions.
    """

    _started = False

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset to random states, unless `options` names the states."""
        if seed is not None or not self._started:
            self.env.reset(seed=seed)
            self._started = True
        return self.env.reset(options=options or {"state": self._draw()})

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
