"""Turning any policy into one thing: a release probability for each state."""

import warnings
from typing import Any

import numpy as np

from flowline_baselines.policies import checked_table
from flowline_baselines.scoring.asking import Asker
from flowline_baselines.scoring.subject import Subject, examined
from flowline_baselines.scoring.survey import Survey
from flowline_gym import InputError, InputWarning
from flowline_gym.wrappers import FinishJobs

_BATCH = 65_536
_LIVE_STEPS = 96  # in which the policy runs in the env itself
_MOST_TIES = 8


class NeedsMemoryError(InputError):
    """What happens depends on the past or on chance, so no table by state describes it."""


def policy_table(policy: Any, env: Any, *, deterministic: bool = True) -> np.ndarray:
    """A policy's release probability in each state of an env, in the order of `Solution.states`.

    `policy` and `deterministic` are as for `evaluate`.
    """
    with examined(policy, env, deterministic) as subject:
        return tabulate(subject)


def tabulate(subject: Subject) -> np.ndarray:
    """`policy_table`, for a policy and an env that have been read."""
    table = _by_asking(subject.survey, subject.ask) if subject.table is None else subject.table
    _warn_of_aids(subject.survey, table)
    return checked_table(subject.survey.rig.task.chain, table)


def _by_asking(survey: Survey, ask: Asker) -> np.ndarray:
    if not survey.memoryless:
        raise _no_table("the env's observations or actions depend on the past or on chance")
    odd_count = next(count for count in (7, 11, 13, 17) if count not in survey.first.shape)
    try:
        _ask_about(
            survey, ask, np.arange(odd_count) % survey.size
        )  # so that a batch is not taken for one row
    except InputError as refusal:
        return _reaching_the_line(survey, _whole_table(survey, ask, refusal))
    if ask.memory is not None:
        raise _no_table("it is recurrent")
    if ask.draws:
        raise InputError(
            "deterministic: this policy's release probabilities cannot be read; "
            "pass a function that returns them, or use simulate"
        )
    answers = _ask_about(survey, ask, np.arange(survey.size))
    _check_answers(survey, ask, answers)
    return _reaching_the_line(survey, answers)


def _whole_table(survey: Survey, ask: Asker, refusal: InputError) -> np.ndarray:
    """The answers of a function that only takes all the states at once, and so is a table in all but name."""
    try:
        answers, again = (_ask_about(survey, ask, np.arange(survey.size)) for _ in range(2))
    except InputError:
        raise refusal from refusal.__cause__
    if ask.memory is not None or ask.draws or not np.array_equal(answers, again):
        raise refusal
    message = (
        "policy: it only answers a batch of every state in order, so it is scored as that table, unchecked"
    )
    warnings.warn(message, InputWarning, stacklevel=5)
    return answers


def _no_table(why: str) -> NeedsMemoryError:
    return NeedsMemoryError(f"policy: {why}, so it has no table by state; use simulate")


def _observations(survey: Survey, states: np.ndarray) -> np.ndarray:
    return survey.frames_of(states).reshape(len(states), *survey.first.shape)


def _ask_about(survey: Survey, ask: Asker, states: np.ndarray) -> np.ndarray:
    parts = np.split(states, range(_BATCH, len(states), _BATCH))
    return np.concatenate([ask(_observations(survey, part), survey.masks_of(part)) for part in parts])


def checked_chances(answers: np.ndarray) -> np.ndarray:
    """Answers as a flat array, refused unless each is an action or a probability."""
    chance = answers.ravel()
    if not (allowed := (chance >= 0) & (chance <= 1)).all():
        raise InputError(
            f"policy: actions and release probabilities lie in [0, 1], not {chance[~allowed][0]}"
        )
    return chance


def to_release(survey: Survey, answers: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The release probabilities that answers come to, where actions are binary or come through unchanged."""
    chance = checked_chances(answers)
    if survey.rates is None:
        return chance
    return (1 - chance) * survey.rates[states, 0] + chance * survey.rates[states, 1]


def _reaching_the_line(survey: Survey, answers: np.ndarray) -> np.ndarray:
    obeys_masks = survey.masks is None or not survey.binary or _within(survey.masks, answers)
    if survey.rig.plain or (survey.binary and obeys_masks):
        return to_release(survey, answers, np.arange(survey.size))
    if np.issubdtype(survey.rig.action_space.dtype, np.integer) and (answers % 1 != 0).any():
        raise InputError(
            f"policy: must return whole actions from {survey.rig.action_space} here, not probabilities"
        )
    rates = survey.rates_under(answers)
    if rates is None:
        raise _no_table("the env's actions depend on the past or on chance")
    return rates


def _within(masks: np.ndarray, chance: np.ndarray) -> bool:
    return not ((chance > 1e-6) & ~masks[:, 1] | (chance < 1 - 1e-6) & ~masks[:, 0]).any()


def _check_answers(survey: Survey, ask: Asker, answers: np.ndarray) -> None:
    """Refuse a policy whose answer depends on more than the observation: ask again, in other company."""
    rig, rng = survey.rig, np.random.default_rng(0)
    if not np.isfinite(answers).all():
        raise InputError(
            "policy: actions and release probabilities lie in [0, 1], "
            f"not {answers[~np.isfinite(answers)][0]}"
        )
    shuffled = rng.permutation(survey.size)[:_BATCH]
    _compare(survey, ask, answers, shuffled, _ask_about(survey, ask, shuffled))

    # Run it in the env itself, where it may have a handle of its own: first freely, then in states at random.
    seen, states, heard = rig.reset(), [], []
    for step in range(_LIVE_STEPS):
        row, masks = step % rig.copies, rig.masks()
        states.append(rig.states[row])
        heard.append(ask(seen[row : row + 1], None if masks is None else masks[row : row + 1])[0])
        landing = rng.integers(survey.size, size=rig.copies) if step >= _LIVE_STEPS // 2 else None
        following = rig.step(_playable(survey, answers[rig.states]), landing)
        seen = rig.reset() if following is None else following
    _compare(survey, ask, answers, np.array(states), np.array(heard))


def _playable(survey: Survey, answers: np.ndarray) -> np.ndarray:
    """Actions that the env will take; answers that are out of range are refused later, by name."""
    return answers >= 0.5 if survey.binary else answers.clip(0, 1) if survey.rates is None else answers


def _compare(survey: Survey, ask: Asker, answers: np.ndarray, states: np.ndarray, heard: np.ndarray) -> None:
    differs = ~np.isclose(answers[states], heard, rtol=1e-4, atol=1e-4).reshape(len(states), -1).all(axis=1)
    disputed = np.unique(states[differs])
    if len(disputed) > _MOST_TIES + survey.size // 10_000 or not all(
        _is_tie(survey, ask, each) for each in disputed
    ):
        raise InputError(
            "policy: it answers the same observation differently, so it is random, has memory, "
            "reads the env, or "
            "depends on the rest of its batch. Return probabilities, not draws; put a network in eval mode; "
            "and keep any memory in `predict`'s state"
        )


def _is_tie(survey: Survey, ask: Asker, state: np.ndarray) -> bool:
    """Whether rounding decides the answer: it repeats, but flips with the observation's last digits."""
    states = np.array([state])
    seen, masks = _observations(survey, states), survey.masks_of(states)
    nudged = [
        seen + 1e-4 * (1 + np.abs(seen)) * noise
        for noise in np.random.default_rng(0).normal(size=(16, *seen.shape))
    ]
    if seen.dtype.kind != "f":  # whole numbers cannot be nudged, so only a network's own tie can be excused
        return hasattr(ask.policy, "observation_space")
    first, second = ([ask(batch.astype(seen.dtype), masks).tobytes() for batch in nudged] for _ in range(2))
    return first == second and len(set(first)) > 1


def _warn_of_aids(survey: Survey, table: np.ndarray) -> None:
    chain = survey.rig.task.chain
    aided = any(isinstance(layer, FinishJobs) for layer in survey.rig.layers)
    if aided and (table[chain.mid_job & chain.controllable] < 1).any():
        message = (
            "env: FinishJobs would override this policy in mid-job; its score is without that training aid"
        )
        warnings.warn(message, InputWarning, stacklevel=4)
