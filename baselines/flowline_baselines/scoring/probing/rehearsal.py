"""The final check: the policy itself acting in the user's env, in every condition and through long stops.

What happens there must be what the survey predicts, and what the policy says when it is asked elsewhere.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.scoring.probing.asking import Asker, actions_for
from flowline_baselines.scoring.probing.survey import Survey, alike, allowed
from flowline_gym.chain import Chain

_STOP_IN_MEANS = 7  # only one stop in a thousand lasts longer
_UP_STEPS = 100, 1000  # the least and the most
_LONGEST_STOP, _LONG_STOPS = 4000, 6000  # steps in one, and in all together
_FEW_STEPS = 4
_MOST_TIES = 8
_BATCH = 65_536


class Rehearsal(NamedTuple):
    """A row for each step of the env's first copy."""

    starts: np.ndarray  # whether an episode began
    states: np.ndarray
    seen: np.ndarray
    masks: np.ndarray | None
    answers: np.ndarray
    sent: np.ndarray
    rates: np.ndarray  # what the line got; NaN unless it took exactly one step


def _plan(chain: Chain, brief: bool) -> list[tuple[int, bool]]:
    """For each step, the condition to be in, and whether to jump to another position."""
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


def rehearse(
    survey: Survey,
    answer: Callable[[np.ndarray, np.ndarray | None], np.ndarray],
    start: Callable[[], object] = lambda: None,
    *,
    brief: bool = False,
) -> Rehearsal:
    """Run a policy in the env. It is asked about the first copy, and the others follow."""
    rig, chain, rng = survey.rig, survey.rig.task.chain, np.random.default_rng(0)
    plan = _plan(chain, brief)
    landings = chain.layout.random_positions(rng, len(plan)) * chain.shape[1]
    rows: list[tuple[Any, ...]] = []
    seen = None
    for (condition, jumps), landing in zip(plan, landings, strict=True):
        if starts := seen is None:
            seen = rig.reset()
            start()
        state, masks = rig.states[0], rig.masks()
        shown = seen[:1].copy()
        said = answer(shown, _rows(masks, [0]))
        actions = allowed(actions_for(rig, said, rng).repeat(rig.copies, axis=0), masks)
        seen = rig.step(actions, np.full(rig.copies, landing) if jumps else None, condition)
        rate = rig.rates[0] if rig.line_steps[0] == 1 else np.nan
        rows.append((starts, state, shown[0], _rows(masks, 0), said[0], actions[0], rate))
    rig.reset()  # so that a policy which reads the env finds it elsewhere
    run = Rehearsal(*map(np.array, zip(*rows, strict=True)))
    return run if rig.has_masks else run._replace(masks=None)


def shows_as_surveyed(survey: Survey, run: Rehearsal) -> bool:
    """Whether the survey's frames and masks give all that the policy was shown."""
    expected = survey.following(np.roll(run.seen, 1, axis=0), run.states)
    expected[run.starts] = survey.first
    masks = survey.masks_of(run.states)
    return alike(expected, run.seen) and (masks is None or (masks == run.masks).all())


def acts_as_surveyed(survey: Survey, run: Rehearsal, table: np.ndarray | None) -> bool:
    """Whether the line got what the survey found for numbered actions, or the `table` for others."""
    rig = survey.rig
    if rig.binary or rig.options:
        return alike(
            (survey.rates if rig.binary else survey.got)[run.states, run.sent.astype(np.intp)], run.rates
        )
    if rig.plain or table is None:
        return rig.plain
    return np.allclose(
        table[run.states].argmax(axis=1) if table.ndim == 2 else table[run.states], run.rates, atol=1e-3
    )


def answers_again(ask: Asker, seen: np.ndarray, masks: np.ndarray | None, heard: np.ndarray) -> bool:
    """Whether a policy repeats its answers in another order and batch, with nothing before them."""
    order = np.random.default_rng(0).permutation(len(seen))
    ask.start()
    disputed = order[_differ(ask(seen[order], _rows(masks, order)), heard[order])]
    distinct = disputed[np.unique(seen[disputed], axis=0, return_index=True)[1]] if len(disputed) else []
    return len(distinct) <= _MOST_TIES and all(
        _is_tie(ask, seen[[row]], _rows(masks, [row])) for row in distinct
    )


def answers_in(survey: Survey, ask: Asker, states: np.ndarray) -> np.ndarray:
    """The policy's answer in each of some states, with nothing before it."""
    answers = []
    for part in np.split(states, range(_BATCH, len(states), _BATCH)):
        ask.start()
        answers.append(ask(survey.observations(part), survey.masks_of(part)))
    return np.concatenate(answers)


def ask_everywhere(survey: Survey, ask: Asker, run: Rehearsal) -> np.ndarray | None:
    """The policy's answer in every state; None if it gives others in other batches."""
    answers = answers_in(survey, ask, np.arange(survey.size))
    actions_for(survey.rig, answers, np.random.default_rng(0))  # refuses what the env cannot take
    others = np.random.default_rng(0).permutation(survey.size)[: min(_BATCH, survey.size - 1)]
    again = (
        (survey.observations(each), survey.masks_of(each), answers[each]) for each in (others, run.states)
    )
    return answers if all(answers_again(ask, *each) for each in again) else None


def keeps_to_protocol(survey: Survey, ask: Asker, run: Rehearsal) -> bool:
    """Whether a policy's memory is one for each episode: in a batch, or else when asked row by row."""
    if (ask.remembers or ask.takes("episode_start")) and _replays(ask, run):
        return True
    if not ask.remembers or ask.row_by_row:
        return False
    ask.find_form(*survey.first_batch(), apart=True)
    return _replays(ask, run)


def _rows(masks: np.ndarray | None, rows: Any) -> np.ndarray | None:
    return None if masks is None else masks[rows]


def _replays(ask: Asker, run: Rehearsal) -> bool:
    """Whether a policy with memory repeats its answers when its history is replayed beside another."""
    disputed, last = 0, len(run.states) - 1
    for step in range(last + 1):
        if run.starts[step]:
            ask.start()
        rows = np.array([last - step, step, last - step])
        disputed += _differ(ask(run.seen[rows], _rows(run.masks, rows))[1:2], run.answers[[step]])[0]
    return disputed <= 1  # one may be a tie that rounding decides


def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return ~np.isclose(a, b, rtol=1e-4, atol=1e-4).reshape(len(a), -1).all(axis=1)


def _is_tie(ask: Asker, seen: np.ndarray, masks: np.ndarray | None) -> bool:
    """Whether rounding decides the answer: it repeats, but flips with the observation's last digits."""
    if seen.dtype.kind != "f":  # whole numbers cannot be nudged, so only a network's own tie can be excused
        return ask.is_stock
    noise = np.random.default_rng(0).normal(size=(16, *seen.shape))
    nudged = (seen + 1e-4 * (1 + np.abs(seen)) * noise).astype(seen.dtype)
    first, second = ([ask(batch, masks).tobytes() for batch in nudged] for _ in range(2))
    return first == second and len(set(first)) > 1
