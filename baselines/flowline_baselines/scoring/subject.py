"""A policy and an env, read and checked against each other, ready to be scored."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from flowline_baselines.policies import LinePolicy, TablePolicy
from flowline_baselines.scoring import provenance
from flowline_baselines.scoring.asking import Asker, needs_masks
from flowline_baselines.scoring.rig import Rig
from flowline_baselines.scoring.survey import Survey
from flowline_baselines.scoring.verdict import Verdict, judge, judge_table
from flowline_baselines.solvers.hidden import HiddenSolution
from flowline_baselines.solvers.solution import Solution
from flowline_gym import FlowlineEnv
from flowline_gym.envs.stacks import is_env
from flowline_gym.errors import warn
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import DEFAULT_LINE

# An env's attributes and the global random generators can be lent to one thread at a time.
LENDING = threading.RLock()


@contextmanager
def examined(
    policy: Any,
    env: Any,
    *,
    deterministic: bool = True,
    seed: int = 0,
    checked: bool = True,
    line: BaseLine | None = None,
) -> Iterator[Verdict]:
    """Borrow the env for the block, having refused a policy that does not belong in it.

    Unless `checked`, a policy that is random or hides its memory is not refused, but has to run live.
    In a family's env, `line` is the one to run.
    """
    if isinstance(policy, Solution | HiddenSolution):
        policy = policy.policy
    with LENDING:
        rig = Rig(chosen_env(policy, env), masked=needs_masks(policy))
        if line:
            rig.narrow(line)
        rig.require_one_line()
        given_as_table = isinstance(policy, np.ndarray | list | tuple)
        if given_as_table:
            policy = TablePolicy(rig.task.chain.line, policy)
        if isinstance(policy, TablePolicy):
            policy = policy.for_task(rig.task)
        else:
            provenance.check_setup(policy, rig)
        trained = provenance.survey_training(policy, rig)
        with rig.running(seed):
            survey = Survey(rig)
            provenance.check_training(policy, survey, trained)
            if not isinstance(policy, TablePolicy):
                yield judge(survey, Asker(policy, rig, deterministic), checked)
            elif rig.plain or given_as_table or not _can_read(policy, survey):
                yield judge_table(survey, policy.table)
            else:
                yield judge(
                    survey, Asker(lambda seen: policy.table[policy.read(seen)[1]], rig, True), checked
                )


def chosen_env(policy: Any, env: Any) -> Any:
    """The env given; or the policy's own; or, with a warning where that is a guess, a line's default env."""
    own = provenance.training_env(policy) if env is None else None
    if own is not None or is_env(env) or isinstance(env, list | tuple):
        return env if own is None else own
    if isinstance(policy, LinePolicy):
        return FlowlineEnv(policy.line if env is None else env, information=policy.information)
    if env is None and not isinstance(policy, np.ndarray | list | tuple):
        warn(f'env: none was given, so the policy is scored on {DEFAULT_LINE}, with observation="features"')
    elif callable(policy) and not hasattr(policy, "predict"):
        warn(
            'env: a line stands for its default env, so the function gets observation="features"; '
            "pass an env to choose"
        )
    return DEFAULT_LINE if env is None else env


def _can_read(policy: TablePolicy, survey: Survey) -> bool:
    """Whether a table's own `predict` takes the env's observations, so that its wrappers bear on it."""
    try:
        return policy.read(survey.first)[1].shape == ()
    except (ValueError, IndexError, TypeError):
        return False
