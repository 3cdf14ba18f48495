"""The evidence that decides how a policy is scored: what it sees, what it does, and what it remembers."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from flowline_baselines.policies import TablePolicy
from flowline_baselines.scoring.probing import rollout_check, training_check
from flowline_baselines.scoring.probing.env_driver import EnvDriver
from flowline_baselines.scoring.probing.env_probe import EnvProbe, Sees, all_close
from flowline_baselines.scoring.probing.env_snapshot import SNAPSHOT_LOCK
from flowline_baselines.scoring.probing.policy_caller import PolicyCaller
from flowline_baselines.scoring.subject import Subject, is_model, is_table
from flowline_gym.chain.size import check_scoring_size
from flowline_gym.envs.task import Task
from flowline_gym.errors import warn
from flowline_gym.lines.base_line import BaseLine


class Memory(Enum):
    """What a policy's answer depends on, beside its observation."""

    NONE = "nothing"
    DRAWS = "chances that cannot be read"
    KEPT = "a memory for each episode"
    HIDDEN = "anything else"
    UNTESTED = "not asked, as the wrappers have memory"


class Evidence(NamedTuple):
    """What probing found. The first four fields decide the way of scoring, and the ways use the rest."""

    task: Task
    sees: Sees = Sees.STATE
    acts_by_state: bool = True  # whether the state and the action decide what the line gets
    memory: Memory = Memory.NONE
    table: np.ndarray | None = None  # by state, the chances of the actions that reach the line
    answers: np.ndarray | None = None  # by state, the policy's own, before any wrapper changed them
    probe: EnvProbe | None = None  # None if no env was run, as for a table on a bare line
    caller: PolicyCaller | None = None  # None for a table, which is never called


@contextmanager
def gather_evidence(
    subject: Subject, deterministic: bool | None = None, seed: int = 0, line: BaseLine | None = None
) -> Iterator[Evidence]:
    """Probe a policy in its env, and refuse it if it was trained in another.

    The env stays in the driver's hands for the block, so that episodes can be run in it. `line` is the one
    line of a family to run.
    """
    if is_table(subject.policy) and isinstance(subject.env, Task):
        check_scoring_size(subject.env.chain.line)
        table = _bound(subject.policy, subject.env).table
        yield Evidence(subject.env, table=table, answers=table)
        return
    with SNAPSHOT_LOCK:
        subject = training_check.with_known_masking(subject)
        driver = EnvDriver(subject.env, masked=subject.takes_masks, info_masks=not is_model(subject.policy))
        driver.fix_line(line)
        check_scoring_size(driver.task.chain.line)
        trained = training_check.check_setup(subject, driver)
        with driver.running(seed):
            probe = EnvProbe(driver)
            training_check.check_training(subject, probe, trained)
            if deterministic is None:
                deterministic = subject.training.deterministic
            yield _gather(subject.policy, probe, deterministic)


def as_it_samples(evidence: Evidence) -> Evidence:
    """The evidence for the same model when it samples its actions. Call it inside `gather_evidence`."""
    assert evidence.probe
    assert evidence.caller
    return _gather(evidence.caller.policy, evidence.probe, deterministic=False)


def shown_by_state(env: Any) -> Any:
    """An env's observation in each state, shape (states, ...). Refused unless the state alone decides it."""
    with SNAPSHOT_LOCK, (driver := EnvDriver(env)).running():
        probe, space = EnvProbe(driver), deepcopy(driver.action_space)
        space.seed(0)
        by_state = probe.sees is Sees.STATE and probe.acts_by_state
        if by_state and not driver.is_bare:
            rollout = rollout_check.check_by_rollout(
                probe, lambda *_: np.array([space.sample()], dtype=float)
            )
            by_state = rollout_check.shows_as_probed(probe, rollout)
    if not by_state:
        raise driver.refusal("what it shows or does depends on the past or on chance")
    if driver.binary and (probe.line_actions != [0, 1]).any():
        warn("env: it changes actions, so a policy's chance of action 1 is not its release probability")
    return driver.packing.unpack(probe.observations(np.arange(probe.size)))


def _bound(table: Any, task: Task) -> TablePolicy:
    return (table if isinstance(table, TablePolicy) else TablePolicy(task.chain.line, table)).for_task(task)


def _gather(policy: Any, probe: EnvProbe, deterministic: bool) -> Evidence:
    if not is_table(policy):
        return _of_callable(probe, PolicyCaller(policy, probe.driver, deterministic))
    bound = _bound(policy, probe.driver.task)
    reads = (
        isinstance(policy, TablePolicy) and not probe.driver.packing.is_nested and bound.can_read(probe.first)
    )
    if probe.driver.is_bare or not reads:
        return _of_table(probe, bound.table)
    return _of_callable(
        probe, PolicyCaller(lambda seen: bound.table[bound.read(seen)[1]], probe.driver, True)
    )


def _of_table(probe: EnvProbe, table: np.ndarray) -> Evidence:
    """The evidence for a table. It says what the line does, so the wrappers must pass its actions on."""
    driver, space = probe.driver, probe.driver.action_space
    if not driver.is_bare:
        rescaled = isinstance(space, spaces.Box) and space.is_bounded() and table.ndim == 1
        actions = space.low + np.outer(table, space.high - space.low) if rescaled else table
        reached = probe.table_under(actions) if table.shape[1:] in ((), (driver.action_count,)) else None
        passed_on = reached is not None and all_close(table, reached)
        rollout = (
            rollout_check.check_by_rollout(probe, lambda *_: actions[driver.states[:1]])
            if passed_on
            else None
        )
        if rollout is None or not rollout_check.acts_as_probed(probe, rollout, table):
            raise driver.refusal(
                "it changes actions, and a table says what the line itself does",
                "pass the line, or a function of the observations",
            )
    return Evidence(driver.task, table=table, answers=table, probe=probe)


def _of_callable(probe: EnvProbe, caller: PolicyCaller) -> Evidence:
    """The evidence for a policy that must be called: a model, a function or a torch module."""
    driver = probe.driver
    probed = Evidence(
        driver.task, probe.sees, probe.acts_by_state, Memory.UNTESTED, probe=probe, caller=caller
    )
    if probe.sees is Sees.MORE or not probe.acts_by_state:
        # Another size of batch might upset the policy's memory.
        caller.find_form(*probe.first_batch(driver.copies))
        return probed
    caller.find_form(*probe.first_batch())
    rollout = rollout_check.check_by_rollout(
        probe,
        caller,
        caller.start,
        brief=driver.is_bare and caller.is_library_network and not caller.remembers,
    )
    if not rollout_check.shows_as_probed(probe, rollout):
        return probed._replace(sees=Sees.MORE)
    memory, answers = _memory(probe, caller, rollout)
    table = None if answers is None else probe.table_under(answers)
    if answers is None and memory is not Memory.HIDDEN:
        probe.send_every_action()
    acts = rollout_check.acts_as_probed(probe, rollout, table)
    return probed._replace(acts_by_state=acts, memory=memory, table=table, answers=answers)


def _memory(
    probe: EnvProbe, caller: PolicyCaller, rollout: rollout_check.Rollout
) -> tuple[Memory, np.ndarray | None]:
    """The kind of memory that a policy has; and its answer in every state, if the state alone decides it."""
    if caller.draws:
        return Memory.KEPT if caller.remembers else Memory.DRAWS, None
    if not caller.remembers and rollout_check.answers_again(
        caller, rollout.seen, rollout.masks, rollout.answers
    ):
        answers = (
            rollout_check.answer_in_every_state(probe, caller, rollout) if probe.sees is Sees.STATE else None
        )
        if answers is not None or probe.sees is Sees.FRAMES:
            return Memory.NONE, answers
    return Memory.KEPT if rollout_check.keeps_to_protocol(probe, caller, rollout) else Memory.HIDDEN, None
