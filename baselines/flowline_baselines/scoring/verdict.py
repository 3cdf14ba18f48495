"""Deciding how a policy is scored in an env: by a table, on replayed frames, or live."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from flowline_baselines.scoring import rehearsal
from flowline_baselines.scoring.asking import Asker, actions_for
from flowline_baselines.scoring.survey import Survey, Way, alike
from flowline_gym import InputError
from flowline_gym.errors import warn
from flowline_gym.wrappers import FinishJobs

_BATCH = 65_536
_INCONSISTENT = (
    "policy: it answers the same observation differently, so it is random, has memory, reads the env, or "
    "depends on the rest of its batch. Return probabilities, not draws; put a network in eval mode; "
    "and keep any memory in `predict`'s state"
)


class Verdict(NamedTuple):
    """The `way` to score a policy, with its `table` of release probabilities or else a way to `ask` it."""

    way: Way
    survey: Survey
    table: np.ndarray | None = None
    ask: Asker | None = None
    answers: np.ndarray | None = None  # that gave the table, before any wrapper changed them


def judge(survey: Survey, ask: Asker, checked: bool) -> Verdict:
    """The best way that both the survey and a rehearsal of the policy allow."""
    rig, live = survey.rig, Verdict(Way.LIVE, survey, ask=ask)
    if survey.way is Way.LIVE:  # any other size of batch might upset a memory of the policy's own
        ask.find_form(*_first_batch(survey, rig.copies if rig.copies not in survey.first.shape else None))
        return live
    try:
        ask.find_form(*_first_batch(survey))
    except InputError as refusal:
        return _whole_table(survey, ask, refusal)
    if ask.draws and checked and not ask.remembers and survey.way is Way.TABLE:
        raise InputError(
            "deterministic: this policy's release probabilities cannot be read; "
            "pass a function that returns them, or use simulate"
        )

    run = rehearsal.rehearse(survey, ask, ask.start, brief=rig.plain and ask.is_stock and not ask.remembers)
    if not rehearsal.shows_as_surveyed(survey, run):
        return live
    forgets = not (ask.remembers or ask.draws) and rehearsal.answers_again(
        ask, run.seen, run.masks, run.answers
    )
    answers = _ask_everywhere(survey, ask, run) if forgets and survey.way is Way.TABLE else None
    if answers is not None:
        table = survey.table_under(answers)
        return _tabled(survey, table, answers) if rehearsal.acts_as_surveyed(survey, run, table) else live
    if not (ask.draws or (forgets and survey.way is Way.FRAMES) or _keeps_to_protocol(survey, ask, run)):
        if checked:
            raise InputError(_INCONSISTENT)
        return live
    return live._replace(way=Way.FRAMES) if rehearsal.acts_as_surveyed(survey, run, None) else live


def judge_table(survey: Survey, table: np.ndarray) -> Verdict:
    """A table says what the line itself does, so it stands only if the wrappers pass its actions on."""
    rig, space = survey.rig, survey.rig.action_space
    if not rig.plain:
        rescaled = isinstance(space, spaces.Box) and space.is_bounded()
        actions = space.low + np.outer(table, space.high - space.low) if rescaled else table
        reached = survey.table_under(actions)
        run = rehearsal.rehearse(survey, lambda *_: actions[rig.states[:1]], lambda: None)
        if reached is None or not alike(table, reached) or not rehearsal.acts_as_surveyed(survey, run, table):
            raise rig.refusal(
                "it changes actions, and a table says what the line itself does",
                "pass the line, or a function of the observations",
            )
    return _tabled(survey, table, table)


def _first_batch(survey: Survey, count: int | None = None) -> tuple[np.ndarray, np.ndarray | None]:
    """Copies of the first observation; by default, so many that the batch cannot be taken for one."""
    count = count or next(count for count in (7, 11, 13, 17) if count not in survey.first.shape)
    return np.repeat(survey.first[None], count, axis=0), survey.masks_of(np.zeros(count, dtype=np.intp))


def _answers_in(survey: Survey, ask: Asker, states: np.ndarray) -> np.ndarray:
    answers = []
    for part in np.split(states, range(_BATCH, len(states), _BATCH)):
        ask.start()
        answers.append(ask(survey.observations(part), survey.masks_of(part)))
    return np.concatenate(answers)


def _ask_everywhere(survey: Survey, ask: Asker, run: rehearsal.Rehearsal) -> np.ndarray | None:
    """The policy's answer in every state; None if it gives others in other company."""
    answers = _answers_in(survey, ask, np.arange(survey.size))
    actions_for(survey.rig, answers, np.random.default_rng(0))  # refuses what the env cannot take
    others = np.random.default_rng(0).permutation(survey.size)[: min(_BATCH, survey.size - 1)]
    for states in (others, run.states):
        if not rehearsal.answers_again(
            ask, survey.observations(states), survey.masks_of(states), answers[states]
        ):
            return None
    return answers


def _keeps_to_protocol(survey: Survey, ask: Asker, run: rehearsal.Rehearsal) -> bool:
    """Whether a policy's memory is one for each episode: in a batch, or else when asked row by row."""
    if not (ask.remembers or ask.takes("episode_start")):
        return False
    if rehearsal.replays(ask, run):
        return True
    if ask.remembers and ask.form.rows == "all":
        ask.find_form(*_first_batch(survey), apart=True)
        return rehearsal.replays(ask, run)
    return False


def _whole_table(survey: Survey, ask: Asker, refusal: InputError) -> Verdict:
    """The table of a function that only takes all the states at once, and so is one in all but name."""
    if survey.way is not Way.TABLE:
        raise refusal
    try:
        answers, again = (_answers_in(survey, ask, np.arange(survey.size)) for _ in range(2))
    except InputError:
        raise refusal from refusal.__cause__
    table = None if ask.remembers or not np.array_equal(answers, again) else survey.table_under(answers)
    if table is None:
        raise refusal
    warn("policy: it only answers a batch of every state in order, so it is scored as that table, unchecked")
    return _tabled(survey, table, answers)


def _tabled(survey: Survey, table: np.ndarray | None, answers: np.ndarray) -> Verdict:
    chain = survey.rig.task.chain
    aided = any(isinstance(layer, FinishJobs) for layer in survey.rig.layers)
    if aided and table is not None and (table[chain.mid_job & chain.controllable] < 1).any():
        warn("env: FinishJobs would override this policy in mid-job; its score is without that wrapper")
    return Verdict(Way.TABLE, survey, table, answers=answers)
