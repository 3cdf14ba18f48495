"""A rollout of a policy through every condition of the machines, and through long stops.

It is the evidence for whether the policy has memory. Where the env was probed, it also confirms that the env
shows and does what the probe found.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.scoring.env.driver import EnvDriver
from flowline_baselines.scoring.env.probing import ProbedEnv
from flowline_baselines.scoring.env.reading import ReadEpisode
from flowline_baselines.scoring.env.tables import EnvTables, all_close, allowed
from flowline_baselines.scoring.policy.caller import actions_for
from flowline_gym.chain import Chain

_STOP_IN_MEANS = 7  # only one stop in a thousand lasts longer
_UP_STEPS = 100, 1000  # the least and the most
_LONGEST_STOP, _LONG_STOPS = 4000, 6000  # steps in one, and in all together
_FEW_STEPS = 4


class Rollout(NamedTuple):
    """A row for each step that the env's first copy took."""

    starts: np.ndarray  # whether an episode began
    states: np.ndarray
    seen: np.ndarray
    masks: np.ndarray | None
    answers: np.ndarray
    sent: np.ndarray
    line_actions: np.ndarray  # what the line got; NaN unless it took exactly one step


def _plan(chain: Chain, brief: bool) -> list[tuple[int, bool]]:
    """For each step: the machines' condition to force, and whether the jobs jump to a random position."""
    count = chain.shape[1]
    if brief:
        return [(j, True) for j in np.linspace(0, count - 1, 4 * _FEW_STEPS).round().astype(int).tolist()]
    leaves = chain.targets[:count] % count != np.arange(count)[:, None]
    ending = (chain.probabilities[:count] * leaves).sum(axis=1)  # each condition's chance to end in a step
    up = int(np.clip(_STOP_IN_MEANS / max(ending[0], 1e-9), *_UP_STEPS))
    plan, spare = [(0, False)] * up + [(0, True)] * _FEW_STEPS**3, _LONG_STOPS
    for j in (1 + np.argsort(ending[1:], kind="stable")).tolist():
        steps = int(min(_STOP_IN_MEANS / ending[j], _LONGEST_STOP, spare))
        spare -= steps
        if steps == 0:  # no steps are left for a long stop, so the condition is met just once
            plan += [(j, True), (0, True)]
            continue
        # A stop runs freely, and then meets other positions: in some, memory may be all that decides.
        plan += [(j, False)] * steps + [(j, True)] * (1 + _FEW_STEPS**2)
        plan += [(0, True)] + [(0, False)] * _FEW_STEPS
    short_stops = np.resize(np.arange(1, count), _FEW_STEPS**2).tolist()
    return plan + [(each, True) for j in short_stops for each in (j, j, 0, 0)]


def roll_out(
    tables: EnvTables,
    driver: EnvDriver | None,
    answer: Callable[[np.ndarray, np.ndarray | None], np.ndarray],
    start: Callable[[], object] = lambda: None,
    *,
    brief: bool = False,
) -> Rollout:
    """Let a policy act along `_plan`: in the env of a `driver`, or without one in the env's `tables`.

    `answer` is called on the first copy's observation and masks, and the other copies take the same action.
    `start` is called as each episode begins. A `brief` rollout serves for a library's own network under
    known layers, since neither can hide anything.
    """
    env, chain, rng = driver or ReadEpisode(tables), tables.stack.task.chain, np.random.default_rng(0)
    plan = _plan(chain, brief)
    destinations = chain.layout.random_positions(rng, len(plan)) * chain.shape[1]
    rows: list[tuple[Any, ...]] = []
    seen = None
    for (condition, jumps), next_states in zip(plan, destinations, strict=True):
        if starts := seen is None:
            seen = env.reset()
            start()
        state, masks = env.states[0], env.masks()
        shown, own_masks = seen[:1].copy(), None if masks is None else masks[:1]
        answers = answer(shown, own_masks)
        actions = allowed(actions_for(tables.stack, answers, rng).repeat(env.copies, axis=0), masks)
        seen = env.step(actions, np.full(env.copies, next_states) if jumps else None, condition)
        line_action = env.line_actions[0] if env.line_steps[0] == 1 else np.nan
        mask = None if masks is None else masks[0]
        rows.append((starts, state, shown[0], mask, answers[0], actions[0], line_action))
    env.reset()  # so that a policy which reads the env finds it elsewhere
    rollout = Rollout(*map(np.array, zip(*rows, strict=True)))
    return rollout._replace(masks=None) if masks is None else rollout


def shows_as_probed(probe: ProbedEnv, rollout: Rollout) -> bool:
    """Whether every observation and mask in the rollout is the one that the probe predicts."""
    before = np.roll(rollout.seen, 1, axis=0).reshape(len(rollout.seen), -1)
    expected = probe.shown(probe.next_history(before, rollout.states))
    expected[rollout.starts] = probe.first
    masks = probe.masks_of(rollout.states)
    return all_close(expected, rollout.seen) and (masks is None or (masks == rollout.masks).all())


def acts_as_probed(probe: ProbedEnv, rollout: Rollout, table: np.ndarray | None) -> bool:
    """Whether the actions reached the line as the probe predicts; for continuous actions, as `table` does."""
    if probe.stack.binary or probe.stack.action_count:
        by_state_and_action = probe.line_actions if probe.stack.binary else probe.applied
        return all_close(
            by_state_and_action[rollout.states, rollout.sent.astype(np.intp)], rollout.line_actions
        )
    if table is None:
        return False
    expected = table[rollout.states].argmax(axis=1) if table.ndim == 2 else table[rollout.states]
    return np.allclose(expected, rollout.line_actions, atol=1e-3)
