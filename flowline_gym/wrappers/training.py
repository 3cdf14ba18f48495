"""Wrappers that make training on the native vector env easier. None changes which policy is optimal."""

from typing import Any

import numpy as np
from gymnasium.vector import (
    VectorActionWrapper,
    VectorEnv,
    VectorObservationWrapper,
    VectorRewardWrapper,
    VectorWrapper,
)

from flowline_gym.envs.autoreset import AutoresetMode, only_for
from flowline_gym.envs.vector import FlowlineVectorEnv, Step
from flowline_gym.errors import InputError, require_count

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ / the golden ratio


class _TrainingWrapper(VectorWrapper):
    active = True  # in a pickle that does not say

    def __init__(self, env: VectorEnv) -> None:
        core = env.unwrapped
        if not isinstance(core, FlowlineVectorEnv):
            raise InputError(
                f"env: {type(self).__name__} needs the native vector env; "
                'make it with gymnasium.make_vec("flowline_gym:Flowline-v0", ...)'
            )
        super().__init__(env)
        self._core = core
        self.active = (
            True  # the scorer switches off the wrappers that steer the line's starts and its chances
        )

    def _require_beneath(self, allowed: tuple[type, ...], because: str) -> None:
        """Refuse a wrapper beneath this one, unless it is a training wrapper or of an `allowed` kind."""
        layer = self.env
        while isinstance(layer, VectorWrapper):
            if not isinstance(layer, (_TrainingWrapper, *allowed)) or hasattr(layer, "obs_rms"):
                name = type(layer).__name__
                raise InputError(f"env: {type(self).__name__} {because} {name}; {self._advice_for(layer)}")
            layer = layer.env

    def _advice_for(self, layer: VectorWrapper) -> str:
        return f"put {type(layer).__name__} outside it"


class EvenSampling(_TrainingWrapper):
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
            pairs = len(self._core.task.sampler.expected_rewards)
            self._positions = self._core.np_random.integers(2**64, size=pairs, dtype=np.uint64)
        return result

    def step(self, actions: Any) -> Step:
        """Step with the next number of each copy's sequence."""
        return self._core.step(actions, self._draw if self.active else None)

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


class FinishJobs(_TrainingWrapper):
    """Run station 1 in mid-job whatever the agent says, and fine it `penalty` for saying otherwise.

    A started job is already paid for in holding cost, so finishing it is optimal (the paper's Lemma 1).
    Optimal values therefore stay as they are, and the near-tie in mid-job becomes a clear preference that
    the agent keeps once the wrapper is gone. A policy that is scored through it is scored with the override.
    """

    def __init__(self, env: VectorEnv, penalty: float) -> None:
        if not 0 < penalty < np.inf:
            raise InputError(f"penalty: must be a finite number greater than 0, not {penalty}")
        super().__init__(env)
        self._core.task.chain.line.refuse_dispatch(
            "env: FinishJobs", "leave it out, as a route has no phases"
        )
        self.penalty = penalty

    def step(self, actions: Any) -> Step:
        """Step with the override and the fine."""
        asked = self._core.task.checked_actions(actions, self.num_envs)
        if self._core.episode_over:
            return self.env.step(asked)
        taken = np.maximum(asked, self._core.task.chain.mid_job[self._core.state_number])
        observations, rewards, terminated, truncated, info = self.env.step(taken)
        return observations, rewards - self.penalty * (taken - asked), terminated, truncated, info


class CentreRewards(_TrainingWrapper):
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
        scale = np.where(self._core.resetting, 0.0, self.scale)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        return observations, scale * (rewards - self.centre), terminated, truncated, info


class BothActions(_TrainingWrapper):
    """Also try the other action in every step, from the same state and with the same random number.

    The env moves only by the action given, so nothing about the task changes. What the other action led to
    is in `info["other_action"]`, as "observation" and "reward". The two outcomes share their failures and
    departures, so their difference shows the action's effect with little noise. A step costs two samples.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._core.task.chain.line.refuse_dispatch(
            "env: BothActions", "try other actions with the env's fork()"
        )
        if self._core.task.action != "binary":
            raise InputError('env: BothActions needs action="binary"')
        if env.metadata["autoreset_mode"] != AutoresetMode.NEXT_STEP:
            raise InputError(
                "env: BothActions cannot take back a restart; put RandomStarts outside it, and keep the "
                "env's default autoreset_mode"
            )
        maps = VectorActionWrapper, VectorObservationWrapper, VectorRewardWrapper
        self._require_beneath(maps, "takes a trial step, which would be counted by")

    def step(self, actions: Any) -> Step:
        """Step with the other action, take that back, and step with the action given."""
        actions = self._core.task.checked_actions(actions, self.num_envs)
        if self._core.episode_over:
            return self.env.step(actions)
        with self._core.fork():
            other_observations, other_rewards, *_, other_info = self.env.step(1 - actions)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        other = {"observation": other_observations, "reward": other_rewards}
        other |= {key: other_info[key] for key in ("cost", "_cost") if key in other_info}
        masks = np.ones((3, self.num_envs), dtype=bool)
        info["other_action"] = {**other, "_observation": masks[0], "_reward": masks[1]}
        info["_other_action"] = masks[2]
        return observations, rewards, terminated, truncated, info


class RandomStarts(_TrainingWrapper):
    """Restart each copy in a random state every `episode_steps`, so that rare conditions are seen often.

    The optimal policy is optimal from every state, so starts do not change it. The copies take turns, which
    keeps the mix of states steady. A restart is a truncation with Gymnasium's same-step autoreset: the last
    observation and info are in `info["final_obs"]` and `info["final_info"]`. Where the env hides
    information, a copy keeps its condition, so that hidden failure types stay mixed in their true
    proportions.
    """

    def __init__(self, env: VectorEnv, episode_steps: int = 128) -> None:
        require_count("episode_steps", episode_steps)
        super().__init__(env)
        self._require_beneath((VectorActionWrapper, VectorRewardWrapper), "restarts copies unseen by")
        if self._core.autoreset_mode == AutoresetMode.SAME_STEP:
            raise InputError("env: RandomStarts resets copies itself; keep the env's default autoreset_mode")
        self.metadata = {**env.metadata, "autoreset_mode": AutoresetMode.SAME_STEP}
        self.episode_steps = episode_steps
        self._copies = np.arange(self.num_envs)
        self._turns = self._copies * episode_steps // self.num_envs
        self._steps, self._began = 0, np.zeros(self.num_envs)
        self._next_starts = self._copies

    def _advice_for(self, layer: VectorWrapper) -> str:
        if not isinstance(layer, VectorObservationWrapper):
            return super()._advice_for(layer)
        # Gymnasium's wrappers of observations refuse an env that resets in the same step.
        return "change observations in the policy, or with a wrapper of SB3's such as VecNormalize"

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset to random states, unless `options` names the states."""
        options = options or {}
        observations, info = self.env.reset(seed=seed, options=options)
        if "state" not in options and self.active:
            starts = self._core.task.chain.states[self._draw()]
            observations, info = self.env.reset(options={**options, "state": starts})
        chosen = np.asarray(options.get("reset_mask", True))
        self._steps = 0 if chosen.all() else self._steps
        self._began = np.where(chosen, 0.0, self._began)
        info["time"] = info["time"] - self._began
        return observations, info

    def step(self, actions: Any) -> Step:
        """Step, and restart the copies whose turn it is, and those that reach the env's own time limit."""
        observations, rewards, terminated, timed_out, info = self.env.step(actions)
        if not self.active:
            return observations, rewards, terminated, timed_out, info
        clock, info["time"] = info["time"], info["time"] - self._began
        turn = self._steps % self.episode_steps
        self._steps += 1
        if turn == 0:
            self._next_starts = self._draw()
        due = (self._turns == turn) & ~timed_out
        truncated = due | timed_out
        final = {
            "final_obs": observations.copy(),
            "final_info": only_for(truncated, info),
            "_final_obs": truncated.copy(),
            "_final_info": truncated.copy(),
        }
        observations[due], self._began[due] = self._core.restart(due, self._starts(due)), clock[due]
        if timed_out.any():
            observations = self.reset(options={"reset_mask": timed_out})[0]

        # A restarted copy's info is that of its new episode.
        for key in ("time", "event", "finished"):
            info[key][truncated] = 0
        info["work_in_progress"][truncated] = self._core.task.chain.jobs[self._core.state_number[truncated]]
        if self._core.masks_in_info:
            info["action_mask"][truncated] = self._core.distinct_actions()[truncated]
        return observations, rewards, terminated, truncated, {**info, **final}

    def _starts(self, due: np.ndarray) -> np.ndarray:
        starts, conditions = self._next_starts[due], self._core.task.chain.shape[1]
        if self._core.task.information == "full":
            return starts
        return starts - starts % conditions + self._core.state_number[due] % conditions

    def _draw(self) -> np.ndarray:
        """A state number for each copy."""
        task, rng = self._core.task, self._core.np_random
        conditions = task.chain.shape[1]
        positions = task.chain.layout.random_positions(rng, self.num_envs)
        j = rng.integers(conditions, size=self.num_envs) * (task.information == "full")
        return positions * conditions + j
