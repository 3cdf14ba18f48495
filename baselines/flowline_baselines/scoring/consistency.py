"""Evidence that a policy's answer depends on what it is shown, and on nothing else."""

import numpy as np

from flowline_baselines.scoring.asking import Asker
from flowline_baselines.scoring.survey import Survey
from flowline_gym import InputError

_BATCH = 65_536
_LIVE_STEPS = 96  # in which the policy runs in the env itself
_MOST_TIES = 8
_INCONSISTENT = (
    "policy: it answers the same observation differently, so it is random, has memory, reads the env, or "
    "depends on the rest of its batch. Return probabilities, not draws; put a network in eval mode; "
    "and keep any memory in `predict`'s state"
)


def _observations(survey: Survey, states: np.ndarray) -> np.ndarray:
    return survey.frames_of(states).reshape(len(states), *survey.first.shape)


def ask_about(survey: Survey, ask: Asker, states: np.ndarray) -> np.ndarray:
    """A policy's answers in some states of an env without memory."""
    parts = np.split(states, range(_BATCH, len(states), _BATCH))
    return np.concatenate([ask(_observations(survey, part), survey.masks_of(part)) for part in parts])


def check_answers(survey: Survey, ask: Asker, answers: np.ndarray) -> None:
    """Refuse a policy whose answer depends on more than the observation: ask again, in other company."""
    rig, rng = survey.rig, np.random.default_rng(0)
    if not np.isfinite(answers).all():
        raise InputError(
            "policy: actions and release probabilities lie in [0, 1], "
            f"not {answers[~np.isfinite(answers)][0]}"
        )
    shuffled = rng.permutation(survey.size)[:_BATCH]
    _compare(survey, ask, answers, shuffled, ask_about(survey, ask, shuffled))

    # Run it in the env itself, where it may have a handle of its own: first freely, then in states at random.
    seen, states, heard = rig.reset(), [], []
    steps = _LIVE_STEPS // 3 if hasattr(ask.policy, "get_env") else _LIVE_STEPS  # SB3's calls are slow
    for step in range(steps):
        row, masks = step % rig.copies, rig.masks()
        states.append(rig.states[row])
        heard.append(ask(seen[row : row + 1], None if masks is None else masks[row : row + 1])[0])
        landing = rng.integers(survey.size, size=rig.copies) if step >= steps // 2 else None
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
        raise InputError(_INCONSISTENT)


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


def check_history(survey: Survey, ask: Asker) -> None:
    """The same where there is memory: run the policy in the env, then replay that in other company."""
    rig, history, heard = survey.rig, [], []
    seen, ask.memory = rig.reset(), None
    for _ in range(_LIVE_STEPS):
        history.append((seen[:1], None if (masks := rig.masks()) is None else masks[:1]))
        heard.append(ask(*history[-1]))
        following = rig.step(_playable(survey, heard[-1]).repeat(rig.copies, axis=0))
        if following is None:
            break
        seen = following
    rig.reset()
    ask.memory, disputed = None, 0
    for (seen, masks), (other, _), answer in zip(history, history[::-1], heard, strict=True):
        again = ask(np.concatenate([seen, other, other]), None if masks is None else masks.repeat(3, axis=0))
        disputed += not np.allclose(again[:1], answer, rtol=1e-4, atol=1e-4)
    if disputed > 1:  # one may be a tie that rounding decides
        raise InputError(_INCONSISTENT)
