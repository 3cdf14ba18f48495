"""The three ways to a score, and the choice between them: by a table, by replay, or live in the env."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flowline_baselines.policies import sample_actions
from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.probing.env_probe import EnvProbe, Sees
from flowline_baselines.scoring.probing.episode_check import refuse_episode_memory
from flowline_baselines.scoring.probing.evidence import Evidence, Memory
from flowline_baselines.scoring.probing.policy_caller import PolicyCaller
from flowline_baselines.scoring.sampling.monte_carlo import EpisodeSource, Sampling, default_steps, estimate
from flowline_baselines.scoring.sampling.sample import Episodes
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.solution import Solution
from flowline_gym import FlowlineVectorEnv, InputError

_LIVE_CALLS, _ROW_CALLS, _REPLAYED_STEPS = 60_000, 300_000, 12_000_000  # what each way can afford
_INCONSISTENT = (
    "policy: it answers the same observation differently, so it is random, has memory, reads the env, or "
    "depends on the rest of its batch. Return probabilities, not draws; put a network in eval mode; "
    "and keep any memory in `predict`'s state"
)
_UNREADABLE = "deterministic: this policy's probabilities cannot be read; return them, or use simulate"


def choose(evidence: Evidence, exactly: bool = True) -> "Exact | Replay | Live":
    """The best way to a score that the evidence allows, as in the table of docs/scoring.md.

    Unless `exactly`, a Monte Carlo estimate is wanted even where an exact score could be had.
    """
    sees, memory = evidence.sees, evidence.memory
    if sees is Sees.MORE:
        return Live(evidence)
    if exactly and memory is Memory.HIDDEN:
        raise InputError(_INCONSISTENT)
    if exactly and memory is Memory.DRAWS and sees is Sees.STATE:
        raise InputError(_UNREADABLE)
    if memory is Memory.HIDDEN or not evidence.acts_by_state:
        return Live(evidence)
    if exactly and memory is Memory.NONE and sees is Sees.STATE:
        return Exact(evidence)
    return Replay(evidence)


def table_of(evidence: Evidence) -> np.ndarray:
    """The chances of the actions that reach the line in each state. A policy with memory is refused."""
    if not isinstance(choose(evidence), Exact) or evidence.table is None:
        why = "it is recurrent" if evidence.memory is Memory.KEPT else "it depends on the past or on chance"
        raise InputError(f"policy: {why}, so it has memory, and no table by state; use simulate")
    return evidence.table


def _probe_and_caller(evidence: Evidence) -> tuple[EnvProbe, PolicyCaller]:
    """Both exist for any policy that has no table."""
    assert evidence.probe
    assert evidence.caller
    return evidence.probe, evidence.caller


@dataclass(frozen=True)
class Exact:
    """The exact way, where the state alone decides what reaches the line."""

    evidence: Evidence

    def score(self, solution: Solution, sampling: Sampling) -> Score:
        """The exact score. Nothing is sampled."""
        return Score.exact(solution, table_of(self.evidence), self.evidence.task.information)


@dataclass(frozen=True)
class Replay:
    """Many episodes at once in our own vector env, showing the observations that the probe recorded."""

    evidence: Evidence

    def score(self, solution: Solution, sampling: Sampling) -> Score:
        """The Monte Carlo score."""
        probe, caller = self.evidence.probe, self.evidence.caller
        steps = _ROW_CALLS if caller and caller.row_by_row else _REPLAYED_STEPS
        gives_away = probe is not None and probe.gives_away()
        source = EpisodeSource(self._episodes, steps, self.evidence.task.information, gives_away)
        return estimate(source, solution, sampling)

    def _episodes(self, count: int, steps: int, rng: np.random.Generator) -> Iterator[Episodes]:
        most = max(_REPLAYED_STEPS // steps, 1)  # in memory at once
        return (self._batch(min(most, count - done), steps, rng) for done in range(0, count, most))

    def _batch(self, count: int, steps: int, rng: np.random.Generator) -> Episodes:
        table = self.evidence.table
        envs = FlowlineVectorEnv(count, self.evidence.task.chain.line, "index", max_episode_steps=None)
        states, _ = envs.reset(seed=int(rng.integers(2**63)))
        visited, line_actions, taken = (
            np.empty((steps, count), kind) for kind in (np.int32, np.float64, np.int16)
        )
        if table is None:
            probe, caller = _probe_and_caller(self.evidence)
            seen = np.repeat(probe.first[None], count, axis=0)
            caller.start(watch=steps // 3)
        for step in range(steps):
            if step % 200 == 0:
                tell_progress(f"simulating step {step:,} of {steps:,}", first=not step)
            if table is None:
                chances = probe.applied_chances(caller(seen, probe.masks_of(states)), states)
            else:
                chances = table[states]
            visited[step], taken[step] = states, sample_actions(chances, rng.random(count))
            line_actions[step] = chances if chances.ndim == 1 else taken[step]
            states = envs.step(taken[step].astype(np.intp))[0]
            if table is None:
                seen = probe.next_observations(seen, states)
        return Episodes(visited, line_actions, taken, clocked=table is None and caller.has_clock(count))


@dataclass(frozen=True)
class Live:
    """Episodes in the user's own env, one in each of its copies. This is the slowest way."""

    evidence: Evidence

    def score(self, solution: Solution, sampling: Sampling) -> Score:
        """The Monte Carlo score."""
        probe, caller = _probe_and_caller(self.evidence)
        refuse_episode_memory(probe, sampling.steps or default_steps(solution.line))
        steps = min(_LIVE_CALLS * probe.driver.copies, _ROW_CALLS if caller.row_by_row else _REPLAYED_STEPS)
        source = EpisodeSource(self._episodes, steps, self.evidence.task.information, None)
        return estimate(source, solution, sampling)

    def _episodes(self, count: int, steps: int, rng: np.random.Generator) -> Iterator[Episodes]:
        probe, caller = _probe_and_caller(self.evidence)
        driver = probe.driver
        for done in range(0, count, driver.copies):
            tell_progress(f"simulating episode {done + 1:,} of {count:,}", first=not done)
            caller.start(watch=steps // 3)
            states, line_actions = driver.episode(
                lambda seen: caller.actions(seen, driver.masks(), rng), steps
            )
            yield Episodes(states, line_actions, clocked=caller.has_clock(driver.copies))
