"""Turning any policy into one thing: a release probability for each state."""

import warnings
from typing import Any

import numpy as np

from flowline_baselines.policies import checked_table
from flowline_baselines.scoring.asking import Asker
from flowline_baselines.scoring.consistency import ask_about, check_answers
from flowline_baselines.scoring.subject import Subject, examined
from flowline_baselines.scoring.survey import Survey
from flowline_gym import InputError, InputWarning
from flowline_gym.wrappers import FinishJobs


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
        ask_about(survey, ask, np.arange(odd_count) % survey.size)  # so that a batch is not taken for one row
    except InputError as refusal:
        return _reaching_the_line(survey, _whole_table(survey, ask, refusal))
    if ask.memory is not None:
        raise _no_table("it is recurrent")
    if ask.draws:
        raise InputError(
            "deterministic: this policy's release probabilities cannot be read; "
            "pass a function that returns them, or use simulate"
        )
    answers = ask_about(survey, ask, np.arange(survey.size))
    check_answers(survey, ask, answers)
    return _reaching_the_line(survey, answers)


def _whole_table(survey: Survey, ask: Asker, refusal: InputError) -> np.ndarray:
    """The answers of a function that only takes all the states at once, and so is a table in all but name."""
    try:
        answers, again = (ask_about(survey, ask, np.arange(survey.size)) for _ in range(2))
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
    if survey.masks is not None and survey.binary and not _within(survey.masks[states], chance):
        raise InputError("policy: it takes action_masks, but chooses actions that they forbid")
    if survey.rates is None:
        return chance
    return (1 - chance) * survey.rates[states, 0] + chance * survey.rates[states, 1]


def _reaching_the_line(survey: Survey, answers: np.ndarray) -> np.ndarray:
    if survey.rig.plain or survey.binary:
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


def _warn_of_aids(survey: Survey, table: np.ndarray) -> None:
    chain = survey.rig.task.chain
    aided = any(isinstance(layer, FinishJobs) for layer in survey.rig.layers)
    if aided and (table[chain.mid_job & chain.controllable] < 1).any():
        message = (
            "env: FinishJobs would override this policy in mid-job; its score is without that training aid"
        )
        warnings.warn(message, InputWarning, stacklevel=4)
