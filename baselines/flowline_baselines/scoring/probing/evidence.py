"""The evidence: what a policy sees in an env, what its actions do, and whether it remembers."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from flowline_baselines.policies import TablePolicy
from flowline_baselines.scoring.probing import matching, rehearsal
from flowline_baselines.scoring.probing.asking import Asker, needs_masks
from flowline_baselines.scoring.probing.borrowing import LENDING
from flowline_baselines.scoring.probing.rig import Rig
from flowline_baselines.scoring.probing.survey import Sees, Survey, alike
from flowline_baselines.scoring.subject import Subject, is_table
from flowline_gym import InputError
from flowline_gym.envs.task import Task
from flowline_gym.errors import warn
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.wrappers import FinishJobs


class Memory(Enum):
    """What a policy's answer depends on, beside its observation."""

    NONE = "nothing"
    DRAWS = "chances that cannot be read"
    KEPT = "a memory for each episode"
    HIDDEN = "anything else"
    UNTESTED = "not asked, as the wrappers have memory"


class Evidence(NamedTuple):
    """All that the choice of a way rests on, and then what the ways need. The last four may be None."""

    task: Task
    sees: Sees = Sees.STATE
    acts_by_state: bool = True  # whether the state and the action decide what the line gets
    memory: Memory = Memory.NONE
    table: Any = None  # what the line does in each state
    answers: Any = None  # that gave the table, before any wrapper changed them
    survey: Any = None
    ask: Any = None


@contextmanager
def examined(
    subject: Subject, deterministic: bool = True, seed: int = 0, line: BaseLine | None = None
) -> Iterator[Evidence]:
    """Borrow the env for the block, having refused a policy that does not belong in it."""
    if is_table(subject.policy) and isinstance(subject.env, Task):
        table = _bound(subject.policy, subject.env).table
        yield Evidence(subject.env, table=table, answers=table)
        return
    with LENDING:
        rig = Rig(subject.env, masked=needs_masks(subject.policy))
        rig.hold_to(line)
        trained = matching.check_setup(subject, rig)
        with rig.running(seed):
            survey = Survey(rig)
            matching.check_training(subject, survey, trained)
            evidence = _gather(subject.policy, survey, deterministic)
            if evidence.table is not None and any(isinstance(layer, FinishJobs) for layer in rig.layers):
                _warn_of_override(evidence)
            yield evidence


def _warn_of_override(evidence: Evidence) -> None:
    if (evidence.table[evidence.task.chain.mid_job & evidence.task.chain.controllable] < 1).any():
        warn("env: FinishJobs would override this policy in mid-job; its score is without that wrapper")


def shown_by_state(env: Any) -> np.ndarray:
    """What an env shows in each state, refused unless the state decides it."""
    with LENDING, (rig := Rig(env)).running():
        survey, space = Survey(rig), deepcopy(rig.action_space)
        space.seed(0)
        by_state = survey.sees is Sees.STATE and survey.steady
        if by_state and not rig.plain:
            run = rehearsal.rehearse(survey, lambda *_: np.array([space.sample()], dtype=float))
            by_state = rehearsal.shows_as_surveyed(survey, run)
    if not by_state:
        raise rig.refusal("what it shows or does depends on the past or on chance")
    if rig.binary and (survey.rates != [0, 1]).any():
        warn("env: it changes actions, so a policy's chance of action 1 is not its release probability")
    return survey.observations(np.arange(survey.size))


def _bound(table: Any, task: Task) -> TablePolicy:
    return (table if isinstance(table, TablePolicy) else TablePolicy(task.chain.line, table)).for_task(task)


def _gather(policy: Any, survey: Survey, deterministic: bool) -> Evidence:
    if not is_table(policy):
        return _by_asking(survey, Asker(policy, survey.rig, deterministic))
    bound = _bound(policy, survey.rig.task)
    if survey.rig.plain or not (isinstance(policy, TablePolicy) and bound.can_read(survey.first)):
        return _of_table(survey, bound.table)
    return _by_asking(survey, Asker(lambda seen: bound.table[bound.read(seen)[1]], survey.rig, True))


def _of_table(survey: Survey, table: np.ndarray) -> Evidence:
    """A table says what the line itself does, so it stands only if the wrappers pass its actions on."""
    rig, space = survey.rig, survey.rig.action_space
    if not rig.plain:
        rescaled = isinstance(space, spaces.Box) and space.is_bounded() and table.ndim == 1
        actions = space.low + np.outer(table, space.high - space.low) if rescaled else table
        reached = survey.table_under(actions) if table.shape[1:] in ((), (rig.options,)) else None
        passed_on = reached is not None and alike(table, reached)
        run = rehearsal.rehearse(survey, lambda *_: actions[rig.states[:1]]) if passed_on else None
        if run is None or not rehearsal.acts_as_surveyed(survey, run, table):
            raise rig.refusal(
                "it changes actions, and a table says what the line itself does",
                "pass the line, or a function of the observations",
            )
    return Evidence(rig.task, table=table, answers=table, survey=survey)


def _by_asking(survey: Survey, ask: Asker) -> Evidence:
    rig = survey.rig
    surveyed = Evidence(rig.task, survey.sees, survey.steady, Memory.UNTESTED, survey=survey, ask=ask)
    if survey.sees is Sees.MORE or not survey.steady:  # another size of batch might upset the policy's memory
        ask.find_form(*survey.first_batch(rig.copies))
        return surveyed
    try:
        ask.find_form(*survey.first_batch())
    except InputError as refusal:
        return _as_whole_table(surveyed, refusal)
    run = rehearsal.rehearse(survey, ask, ask.start, brief=rig.plain and ask.is_stock and not ask.remembers)
    if not rehearsal.shows_as_surveyed(survey, run):
        return surveyed._replace(sees=Sees.MORE)
    memory, answers = _memory(survey, ask, run)
    table = None if answers is None else survey.table_under(answers)
    acts = rehearsal.acts_as_surveyed(survey, run, table)
    return surveyed._replace(acts_by_state=acts, memory=memory, table=table, answers=answers)


def _memory(survey: Survey, ask: Asker, run: rehearsal.Rehearsal) -> tuple[Memory, np.ndarray | None]:
    """The kind of memory; and if there is none and the state is seen, the answer in every state."""
    if ask.draws:
        return Memory.KEPT if ask.remembers else Memory.DRAWS, None
    if not ask.remembers and rehearsal.answers_again(ask, run.seen, run.masks, run.answers):
        answers = rehearsal.ask_everywhere(survey, ask, run) if survey.sees is Sees.STATE else None
        if answers is not None or survey.sees is Sees.FRAMES:
            return Memory.NONE, answers
    return Memory.KEPT if rehearsal.keeps_to_protocol(survey, ask, run) else Memory.HIDDEN, None


def _as_whole_table(surveyed: Evidence, refusal: InputError) -> Evidence:
    """A function that only takes all the states at once is a table in all but name."""
    survey, ask = surveyed.survey, surveyed.ask
    if survey.sees is not Sees.STATE:
        raise refusal
    try:
        answers, again = (rehearsal.answers_in(survey, ask, np.arange(survey.size)) for _ in range(2))
    except InputError:
        raise refusal from refusal.__cause__
    if ask.remembers or not np.array_equal(answers, again) or (table := survey.table_under(answers)) is None:
        raise refusal
    warn("policy: it only answers a batch of every state in order, so it is scored as that table, unchecked")
    return surveyed._replace(memory=Memory.NONE, table=table, answers=answers)
