"""Finding out what a policy remembers. One without memory answers alike in any order and in any batch."""

from enum import Enum
from typing import Any

import numpy as np

from flowline_baselines.scoring.env.tables import DependsOn, EnvTables
from flowline_baselines.scoring.policy.caller import PolicyCaller, actions_for
from flowline_baselines.scoring.policy.rollout import Rollout

_MOST_TIES = 8
_BATCH = 65_536
_NETWORK_BATCH = 4096  # this stays in the cache; a library's own network treats all rows alike


class Memory(Enum):
    """What a policy's answer depends on, beside its observation."""

    NONE = "nothing"
    DRAWS = "chances that cannot be read"
    KEPT = "a memory for each episode"
    HIDDEN = "anything else"
    UNTESTED = "not asked, as the wrappers have memory"


def find_memory(
    tables: EnvTables, caller: PolicyCaller, rollout: Rollout
) -> tuple[Memory, np.ndarray | None]:
    """The kind of memory that a policy has; and its answer in every state, if the state alone decides it."""
    if caller.draws:
        return Memory.KEPT if caller.remembers else Memory.DRAWS, None
    if not caller.remembers and _answers_again(caller, rollout.seen, rollout.masks, rollout.answers):
        if tables.depends_on is DependsOn.FRAMES:
            return Memory.NONE, None
        if (answers := _answer_in_every_state(tables, caller, rollout)) is not None:
            return Memory.NONE, answers
    return Memory.KEPT if _keeps_to_protocol(tables, caller, rollout) else Memory.HIDDEN, None


def _answers_again(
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


def _answers_in(tables: EnvTables, caller: PolicyCaller, states: np.ndarray) -> np.ndarray:
    """The policy's answer in each of some states, with no memory of any step before."""
    answers, batch = [], _batch_for(caller)
    for part in np.split(states, range(batch, len(states), batch)):
        caller.start()
        answers.append(caller(tables.observations(part), tables.masks_of(part)))
    return np.concatenate(answers)


def _answer_in_every_state(tables: EnvTables, caller: PolicyCaller, rollout: Rollout) -> np.ndarray | None:
    """The policy's answer in every state; None if it answers differently in another batch."""
    answers = _answers_in(tables, caller, np.arange(tables.size))
    actions_for(tables.stack, answers, np.random.default_rng(0))  # refuses what the env cannot take
    others = np.random.default_rng(0).permutation(tables.size)[: min(_batch_for(caller), tables.size - 1)]
    again = (
        (tables.observations(each), tables.masks_of(each), answers[each]) for each in (others, rollout.states)
    )
    return answers if all(_answers_again(caller, *each) for each in again) else None


def _keeps_to_protocol(tables: EnvTables, caller: PolicyCaller, rollout: Rollout) -> bool:
    """Whether a policy keeps one memory for each episode, in a batch or else when called row by row."""
    if (caller.remembers or caller.takes("episode_start")) and _replays(caller, rollout):
        return True
    if not caller.remembers or caller.row_by_row:
        return False
    caller.find_form(*tables.first_batch(), apart=True)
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
