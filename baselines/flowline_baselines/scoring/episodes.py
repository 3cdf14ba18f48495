"""Running a policy's episodes: many at once on the frames that the survey found, or in the env itself."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.asking import Asker, actions_for
from flowline_baselines.scoring.survey import Way
from flowline_baselines.scoring.verdict import Verdict
from flowline_gym import FlowlineVectorEnv

_MOST_HELD = 12_000_000  # steps in memory at once


class Episodes(NamedTuple):
    """The line's steps, with a row for each step and a column for each episode."""

    states: np.ndarray
    rates: np.ndarray  # the chance of running, as far as it is known before the draw
    runs: np.ndarray | None = None  # the draw; only replayed episodes have it


def run_episodes(verdict: Verdict, count: int, steps: int, rng: np.random.Generator) -> Iterator[Episodes]:
    """At least `count` independent episodes from the start state, in batches."""
    if verdict.way is Way.LIVE and verdict.ask:
        for done in range(0, count, verdict.survey.rig.copies):
            tell_progress(f"simulating episode {done + 1:,} of {count:,}", first=not done)
            yield _live(verdict, verdict.ask, steps, rng)
    else:
        most = max(_MOST_HELD // steps, 1)
        for done in range(0, count, most):
            yield _replayed(verdict, min(most, count - done), steps, rng)


def _replayed(verdict: Verdict, count: int, steps: int, rng: np.random.Generator) -> Episodes:
    survey, ask, table = verdict.survey, verdict.ask, verdict.table
    envs = FlowlineVectorEnv(count, survey.rig.task.chain.line, "index", max_episode_steps=None)
    states, _ = envs.reset(seed=int(rng.integers(2**63)))
    seen = np.repeat(survey.first[None], count, axis=0)
    visited, rates, runs = (np.empty((steps, count), kind) for kind in (np.int32, np.float64, bool))
    if ask:
        ask.start()
    for step in range(steps):
        if step % 200 == 0:
            tell_progress(f"simulating step {step:,} of {steps:,}", first=not step)
        if ask:
            rates[step] = survey.release(ask(seen, survey.masks_of(states)), states)
        elif table is not None:
            rates[step] = table[states]
        visited[step], runs[step] = states, rng.random(count) < rates[step]
        states = envs.step(runs[step].astype(np.intp))[0]
        seen = survey.following(seen, states) if ask else seen
    return Episodes(visited, rates, runs)


def _live(verdict: Verdict, ask: Asker, steps: int, rng: np.random.Generator) -> Episodes:
    """One episode in each copy. The line's steps are counted, however many of them a wrapper takes."""
    rig = verdict.survey.rig
    visited, rates = np.empty((steps + 1, rig.copies), np.int32), np.empty((steps + 1, rig.copies))
    clock, copies = np.zeros(rig.copies, dtype=np.intp), np.arange(rig.copies)

    def listen(rows: slice, states: np.ndarray, heard: np.ndarray) -> None:
        at = np.minimum(clock[rows], steps), copies[rows]
        visited[at], rates[at] = states, heard
        clock[rows] += 1

    seen: np.ndarray | None = rig.reset()
    rig.listener, calls = listen, 0
    ask.start()
    while clock.min() < steps:
        calls += 1
        if seen is None or calls > 100 * steps:
            why = f"it ends episodes after {clock.min()} of the line's steps, and a score needs {steps}"
            raise rig.refusal(why, "pass the env without that limit")
        seen = rig.step(actions_for(rig, ask(seen, rig.masks()), rng))
    return Episodes(visited[:steps], rates[:steps])
