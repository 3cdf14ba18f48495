"""A policy and an env, read and checked against each other, ready to be scored."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowline_baselines.policies import LinePolicy, TablePolicy
from flowline_baselines.scoring import provenance
from flowline_baselines.scoring.asking import Asker, needs_masks
from flowline_baselines.scoring.borrowing import is_env
from flowline_baselines.scoring.rig import Rig, remote_task
from flowline_baselines.scoring.survey import Survey
from flowline_baselines.solvers.hidden import HiddenSolution
from flowline_baselines.solvers.solution import Solution
from flowline_gym import FlowlineEnv, InputError, InputWarning
from flowline_gym.catalog import DEFAULT_LINE


@dataclass(frozen=True)
class Subject:
    """The evidence on an env, with either a `table` by state or a way to `ask` the policy."""

    survey: Survey
    ask: Asker
    table: np.ndarray | None = None


@contextmanager
def examined(policy: Any, env: Any, deterministic: bool, seed: int = 0) -> Iterator[Subject]:
    """Borrow the env for the block, having refused a policy that does not belong in it."""
    if isinstance(policy, Solution | HiddenSolution):
        policy = policy.policy
    rig = Rig(_chosen_env(policy, env), masked=needs_masks(policy))
    given_as_table = isinstance(policy, np.ndarray | list | tuple)
    if given_as_table:
        policy = TablePolicy(rig.task.chain.line, policy)
    if isinstance(policy, TablePolicy):
        policy = policy.for_task(rig.task)
    else:
        provenance.check_spaces(policy, rig)
        provenance.check_statistics(rig)
    ask = Asker(policy, rig.action_space, deterministic)
    if needs_masks(policy) and not rig.has_masks:
        raise InputError(
            "env: the policy acts under action masks, and this env has no action_masks; "
            "pass the env of training"
        )
    trained = provenance.survey_training(policy, rig)
    with rig.running(seed):
        survey = Survey(rig)
        provenance.check_training(policy, survey, trained)
        by_state = isinstance(policy, TablePolicy) and _goes_by_state(policy, survey, given_as_table)
        yield Subject(survey, ask, policy.table if by_state else None)


def _chosen_env(policy: Any, env: Any) -> Any:
    """The env given; or the policy's own; or, with a warning where that is a guess, a line's default env."""
    own = provenance.training_env(policy) if env is None else None
    if own is not None and (task := remote_task(own)):
        _warn(
            "the policy's env runs in other processes, so it is scored without any wrappers there; pass env="
        )
        return FlowlineEnv(*task.settings)
    if own is not None or is_env(env):
        return env if own is None else own
    if isinstance(policy, LinePolicy):
        return FlowlineEnv(policy.line if env is None else env, information=policy.information)
    if env is None and not isinstance(policy, np.ndarray | list | tuple):
        _warn(f'none was given, so the policy is scored on {DEFAULT_LINE}, with observation="features"')
    elif callable(policy) and not hasattr(policy, "predict"):
        _warn(
            'a line stands for its default env, so the function gets observation="features"; '
            "pass an env to choose"
        )
    return DEFAULT_LINE if env is None else env


def _warn(message: str) -> None:
    warnings.warn(f"env: {message}", InputWarning, stacklevel=6)


def _goes_by_state(policy: TablePolicy, survey: Survey, given_as_table: bool) -> bool:
    """Whether a table is scored as it stands. If the wrappers change what its `predict` does, it is not."""
    if survey.memoryless and survey.frames is None and survey.rates is None:
        return True
    if not given_as_table and _can_read(policy, survey):
        return False
    if not survey.steady or (survey.binary and survey.rates is not None):
        raise survey.rig.refusal(
            "it changes actions, and a table says what the line itself does",
            "pass the line, or a function of the observations",
        )
    return True


def _can_read(policy: TablePolicy, survey: Survey) -> bool:
    try:
        return policy.read(survey.first)[1].shape == ()
    except (ValueError, IndexError, TypeError):
        return False
