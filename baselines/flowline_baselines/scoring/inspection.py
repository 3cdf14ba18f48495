"""All that code outside `scoring/` may ask of a user's env or policy. Nothing else imports `probing/`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from flowline_baselines.scoring.family import lines_to_score
from flowline_baselines.scoring.probing import remote
from flowline_baselines.scoring.probing.env_driver import EnvDriver
from flowline_baselines.scoring.probing.env_probe import EnvProbe
from flowline_baselines.scoring.probing.env_snapshot import SNAPSHOT_LOCK
from flowline_baselines.scoring.probing.evidence import Evidence, as_it_samples, gather_evidence
from flowline_baselines.scoring.probing.reward_probe import RewardSample, sample_rewards
from flowline_baselines.scoring.probing.training_check import with_known_masking
from flowline_baselines.scoring.subject import Subject
from flowline_baselines.scoring.ways import table_of
from flowline_gym.envs.task import Task
from flowline_gym.lines.catalog import LineLike


class EnvStack(NamedTuple):
    """A user's env, taken apart without running it."""

    env: Any  # as it was given; for a line or a task, a new env that stands for it
    task: Task  # the line and modes of the Flowline env beneath
    layers: list[Any]  # every wrapper and env in it, outermost first
    is_bare: bool  # whether no wrapper can change an observation, an action or a reward
    time_limit: int | None  # the steps after which it truncates an episode


class PolicyTables(NamedTuple):
    """A policy without memory. Its tables have shape (states,), or (states, actions) past two actions."""

    task: Task
    sent: np.ndarray  # the chances of the actions that the policy sends to the env
    applied: np.ndarray  # the chances of those that reach the line, through any wrappers
    masks: np.ndarray | None  # (states, actions): those that it was given, if any


class MeasuredEnv(NamedTuple):
    """What an env shows and pays in every state."""

    observations: Any  # shape (states, *observation's shape); or a dict or tuple of such arrays
    rewards: list[RewardSample]  # two samples; none for a bare env, which pays the line's own
    masks: np.ndarray | None  # (states, actions), if they were asked for and the env has any


def inspect_env(env: Any) -> EnvStack:
    """The layers and the task of an env of any kind. Raises `OutOfSightError` if it runs only elsewhere."""
    with SNAPSHOT_LOCK:
        driver = EnvDriver(env)
    return EnvStack(driver.given, driver.task, driver.layers, driver.is_bare, driver.time_limit)


def check_scorable(env: Any, lines: Iterable[LineLike] | None = None) -> None:
    """Refuse an env that no policy could be scored in: on its one line, or for a family on `lines`."""
    driver = EnvDriver(env)
    if lines:
        lines_to_score(driver.task, lines)
    else:
        driver.fix_line(None)


def read_policy(subject: Subject, deterministic: bool | None = None) -> PolicyTables:
    """What a policy does in each state of its env, after the same checks as for an exact score."""
    with gather_evidence(subject, deterministic) as evidence:
        return _tables(evidence)


def read_actor_critic(subject: Subject, training_env: Any) -> tuple[PolicyTables, PolicyTables, MeasuredEnv]:
    """`read_policy` of a model as it acts greedily and as it samples, and `measure_env` of where it learned.

    If that is the subject's own env, one probe of it serves all three.
    """
    with gather_evidence(subject, deterministic=True) as evidence:
        greedy, sampling = _tables(evidence), _tables(as_it_samples(evidence))
        if evidence.probe and training_env is subject.env:
            return greedy, sampling, _measured(evidence.probe)
    return greedy, sampling, measure_env(training_env)


def _tables(evidence: Evidence) -> PolicyTables:
    applied, answers = table_of(evidence), evidence.answers
    assert answers is not None
    sent = answers.reshape(applied.shape) if answers.size == applied.size else answers
    masks = evidence.probe.masks_of(np.arange(len(applied))) if evidence.probe else None
    return PolicyTables(evidence.task, sent, applied, masks)


def measure_env(env: Any, *, masked: bool = False) -> MeasuredEnv:
    """Run an env through all its states and actions, and leave it as it was."""
    with SNAPSHOT_LOCK, (driver := EnvDriver(env, masked=masked)).running():
        return _measured(EnvProbe(driver))


def _measured(probe: EnvProbe) -> MeasuredEnv:
    driver, states = probe.driver, np.arange(probe.size)
    rewards = [] if driver.is_bare else sample_rewards(probe)
    return MeasuredEnv(driver.packing.unpack(probe.observations(states)), rewards, probe.masks_of(states))


def learned_under_masks(subject: Subject) -> bool | None:
    """Whether a model that takes action masks learned under them; None if that cannot be told."""
    with SNAPSHOT_LOCK:
        return with_known_masking(subject).training.masked


def local_stand_ins(env: Any) -> dict[int, Any]:
    """For each layer whose copies run in other processes, by its id: the same copies, in this process."""
    return remote.local_copies(env)
