"""The last check: the policy itself acts in the user's env, in every condition and through long stops.

The env must show and do what the probe predicts, and the policy must act as it answers elsewhere.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.scoring.probing.env_probe import EnvProbe, all_close, allowed
from flowline_baselines.scoring.probing.policy_caller import PolicyCaller, actions_for
from flowline_gym.chain import Chain

_STOP_IN_MEANS = 7  # only one stop in a thousand lasts longer
_UP_STEPS = 100, 1000  # the least and the most
_LONGEST_STOP, _LONG_STOPS = 4000, 6000  # steps in one, and in all together
_FEW_STEPS = 4
_MOST_TIES = 8
_BATCH = 65_536
_NETWORK_BATCH = 4096  # this stays in the cache; a library's own network treats all rows alike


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
        # A stop runs freely, and then meets other positions: in some, memory may be all that decides.
        plan += [(j, False)] * steps + [(j, True)] * (1 + _FEW_STEPS**2 * (steps > 0))
        plan += [(0, True)] + [(0, False)] * _FEW_STEPS * (steps > 0)
    short_stops = np.resize(np.arange(1, count), _FEW_STEPS**2).tolist()
    return plan + [(each, True) for j in short_stops for each in (j, j, 0, 0)]


def check_by_rollout(
    probe: EnvProbe,
    answer: Callable[[np.ndarray, np.ndarray | None], np.ndarray],
    start: Callable[[], object] = lambda: None,
    *,
    brief: bool = False,
) -> Rollout:
    """Run a policy in the env along `_plan`, and return what happened, for the checks below.

    `answer` is called on the first copy's observation and masks, and the other copies take the same action.
    `start` is called as each episode begins. A `brief` rollout serves for a library's own network in a bare
    env.
    """
    driver, chain, rng = probe.driver, probe.driver.task.chain, np.random.default_rng(0)
    plan = _plan(chain, brief)
    destinations = chain.layout.random_positions(rng, len(plan)) * chain.shape[1]
    rows: list[tuple[Any, ...]] = []
    seen = None
    for (condition, jumps), next_states in zip(plan, destinations, strict=True):
        if starts := seen is None:
            seen = driver.reset()
            start()
        state, masks = driver.states[0], driver.masks()
        shown = seen[:1].copy()
        answers = answer(shown, _rows(masks, [0]))
        actions = allowed(actions_for(driver, answers, rng).repeat(driver.copies, axis=0), masks)
        seen = driver.step(actions, np.full(driver.copies, next_states) if jumps else None, condition)
        line_action = driver.line_actions[0] if driver.line_steps[0] == 1 else np.nan
        rows.append((starts, state, shown[0], _rows(masks, 0), answers[0], actions[0], line_action))
    driver.reset()  # so that a policy which reads the env finds it elsewhere
    rollout = Rollout(*map(np.array, zip(*rows, strict=True)))
    return rollout if driver.has_masks else rollout._replace(masks=None)


def shows_as_probed(probe: EnvProbe, rollout: Rollout) -> bool:
    """Whether every observation and mask in the rollout is the one that the probe predicts."""
    expected = probe.next_observations(np.roll(rollout.seen, 1, axis=0), rollout.states)
    expected[rollout.starts] = probe.first
    masks = probe.masks_of(rollout.states)
    return all_close(expected, rollout.seen) and (masks is None or (masks == rollout.masks).all())


def acts_as_probed(probe: EnvProbe, rollout: Rollout, table: np.ndarray | None) -> bool:
    """Whether the actions reached the line as the probe predicts; for continuous actions, as `table` does."""
    driver = probe.driver
    if driver.binary or driver.action_count:
        return all_close(
            (probe.line_actions if driver.binary else probe.applied)[
                rollout.states, rollout.sent.astype(np.intp)
            ],
            rollout.line_actions,
        )
    if driver.is_bare or table is None:
        return driver.is_bare
    return np.allclose(
        table[rollout.states].argmax(axis=1) if table.ndim == 2 else table[rollout.states],
        rollout.line_actions,
        atol=1e-3,
    )


def answers_again(
    caller: PolicyCaller, seen: np.ndarray, masks: np.ndarray | None, expected: np.ndarray
) -> bool:
    """Whether a policy gives the `expected` answers to `seen` when they are shuffled, with no memory."""
    order = np.random.default_rng(0).permutation(len(seen))
    caller.start()
    disputed = order[_differ(caller(seen[order], _rows(masks, order)), expected[order])]
    distinct = disputed[np.unique(seen[disputed], axis=0, return_index=True)[1]] if len(disputed) else []
    return len(distinct) <= _MOST_TIES and all(
        _is_tie(caller, seen[[row]], _rows(masks, [row])) for row in distinct
    )


def _batch_for(caller: PolicyCaller) -> int:
    return _NETWORK_BATCH if caller.is_library_network else _BATCH


def answers_in(probe: EnvProbe, caller: PolicyCaller, states: np.ndarray) -> np.ndarray:
    """The policy's answer in each of some states, with no memory of any step before."""
    answers, batch = [], _batch_for(caller)
    for part in np.split(states, range(batch, len(states), batch)):
        caller.start()
        answers.append(caller(probe.observations(part), probe.masks_of(part)))
    return np.concatenate(answers)


def answer_in_every_state(probe: EnvProbe, caller: PolicyCaller, rollout: Rollout) -> np.ndarray | None:
    """The policy's answer in every state; None if it answers differently in another batch."""
    answers = answers_in(probe, caller, np.arange(probe.size))
    actions_for(probe.driver, answers, np.random.default_rng(0))  # refuses what the env cannot take
    others = np.random.default_rng(0).permutation(probe.size)[: min(_batch_for(caller), probe.size - 1)]
    again = (
        (probe.observations(each), probe.masks_of(each), answers[each]) for each in (others, rollout.states)
    )
    return answers if all(answers_again(caller, *each) for each in again) else None


def keeps_to_protocol(probe: EnvProbe, caller: PolicyCaller, rollout: Rollout) -> bool:
    """Whether a policy keeps one memory for each episode, in a batch or else when called row by row."""
    if (caller.remembers or caller.takes("episode_start")) and _replays(caller, rollout):
        return True
    if not caller.remembers or caller.row_by_row:
        return False
    caller.find_form(*probe.first_batch(), apart=True)
    return _replays(caller, rollout)


def _rows(masks: np.ndarray | None, rows: Any) -> np.ndarray | None:
    return None if masks is None else masks[rows]


def _replays(caller: PolicyCaller, rollout: Rollout) -> bool:
    """Whether a policy with memory repeats its answers when its history is replayed beside another."""
    replayed, last = [], len(rollout.states) - 1
    for step in range(last + 1):
        if rollout.starts[step]:
            caller.start()
        rows = np.array([last - step, step, last - step])
        replayed.append(caller(rollout.seen[rows], _rows(rollout.masks, rows))[1].copy())
    disputed = int(_differ(np.array(replayed), rollout.answers).sum())
    return disputed <= 1  # one may be a tie that rounding decides


def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return ~np.isclose(a, b, rtol=1e-4, atol=1e-4).reshape(len(a), -1).all(axis=1)


def _is_tie(caller: PolicyCaller, seen: np.ndarray, masks: np.ndarray | None) -> bool:
    """Whether rounding decides an answer: it repeats, but flips with the last digits of the observation."""
    if seen.dtype.kind != "f":  # whole numbers cannot be nudged, so only a network's own tie can be excused
        return caller.is_library_network
    noise = np.random.default_rng(0).normal(size=(16, *seen.shape))
    nudged = (seen + 1e-4 * (1 + np.abs(seen)) * noise).astype(seen.dtype)
    first, second = ([caller(batch, masks).tobytes() for batch in nudged] for _ in range(2))
    return first == second and len(set(first)) > 1
