"""The decision, and the three ways to a score: by a table, on replayed frames, or live in the env."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flowline_baselines.policies import drawn
from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.probing.evidence import Evidence, Memory
from flowline_baselines.scoring.probing.survey import Sees
from flowline_baselines.scoring.sampling.monte_carlo import Sampling, Source, estimate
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


def choose(evidence: Evidence, exactly: bool = True) -> "Table | Replay | Live":
    """The best way that the evidence allows, as in the table of docs/scoring.md."""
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
        return Table(evidence)
    return Replay(evidence)


def table_of(evidence: Evidence) -> np.ndarray:
    """What the line does in each state, refused if the state does not decide it."""
    if not isinstance(choose(evidence), Table):
        why = "it is recurrent" if evidence.memory is Memory.KEPT else "it depends on the past or on chance"
        raise InputError(f"policy: {why}, so it has memory, and no table by state; use simulate")
    return evidence.table


@dataclass(frozen=True)
class Table:
    """The state decides what the line does."""

    evidence: Evidence

    def score(self, solution: Solution, sampling: Sampling) -> Score:
        """The exact score."""
        return Score.exact(solution, self.evidence.table, self.evidence.task.information)


@dataclass(frozen=True)
class Replay:
    """Many episodes run at once outside the env, on the frames that the survey found."""

    evidence: Evidence

    def score(self, solution: Solution, sampling: Sampling) -> Score:
        """The estimate."""
        found = self.evidence
        steps = _ROW_CALLS if found.ask and found.ask.row_by_row else _REPLAYED_STEPS
        gives_away = found.survey is not None and found.survey.gives_away()
        return estimate(Source(self._episodes, steps, found.task.information, gives_away), solution, sampling)

    def _episodes(self, count: int, steps: int, rng: np.random.Generator) -> Iterator[Episodes]:
        most = max(_REPLAYED_STEPS // steps, 1)  # in memory at once
        return (self._batch(min(most, count - done), steps, rng) for done in range(0, count, most))

    def _batch(self, count: int, steps: int, rng: np.random.Generator) -> Episodes:
        survey, ask, table = self.evidence.survey, self.evidence.ask, self.evidence.table
        envs = FlowlineVectorEnv(count, self.evidence.task.chain.line, "index", max_episode_steps=None)
        states, _ = envs.reset(seed=int(rng.integers(2**63)))
        visited, rates, taken = (np.empty((steps, count), kind) for kind in (np.int32, np.float64, np.int16))
        if asking := table is None:
            seen = np.repeat(survey.first[None], count, axis=0)
            ask.start(watch=steps // 3)
        for step in range(steps):
            if step % 200 == 0:
                tell_progress(f"simulating step {step:,} of {steps:,}", first=not step)
            chances = survey.release(ask(seen, survey.masks_of(states)), states) if asking else table[states]
            visited[step], taken[step] = states, drawn(chances, rng.random(count))
            rates[step] = chances if chances.ndim == 1 else taken[step]
            states = envs.step(taken[step].astype(np.intp))[0]
            if asking:
                seen = survey.following(seen, states)
        return Episodes(visited, rates, taken, clocked=asking and ask.has_clock(count))


@dataclass(frozen=True)
class Live:
    """Episodes run in the env itself, one in each of its copies."""

    evidence: Evidence

    def score(self, solution: Solution, sampling: Sampling) -> Score:
        """The estimate."""
        found = self.evidence
        steps = min(
            _LIVE_CALLS * found.survey.rig.copies, _ROW_CALLS if found.ask.row_by_row else _REPLAYED_STEPS
        )
        return estimate(Source(self._episodes, steps, found.task.information, None), solution, sampling)

    def _episodes(self, count: int, steps: int, rng: np.random.Generator) -> Iterator[Episodes]:
        rig, ask = self.evidence.survey.rig, self.evidence.ask
        for done in range(0, count, rig.copies):
            tell_progress(f"simulating episode {done + 1:,} of {count:,}", first=not done)
            ask.start(watch=steps // 3)
            states, rates = rig.episode(lambda seen: ask.actions(seen, rig.masks(), rng), steps)
            yield Episodes(states, rates, clocked=ask.has_clock(rig.copies))
