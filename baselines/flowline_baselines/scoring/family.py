"""Scoring one policy on each line of a family."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.evaluation import score_policy
from flowline_baselines.scoring.monte_carlo.estimate import Sampling
from flowline_baselines.scoring.policy.training import policy_in_env
from flowline_baselines.scoring.score import Score
from flowline_gym import InputError
from flowline_gym.envs.family_task import FamilyTask
from flowline_gym.envs.task import Task
from flowline_gym.errors import warn
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import LineLike
from flowline_gym.lines.families import as_family, loaded_lines, varied_fields


def evaluate_family(
    policy: Any, env: Any, lines: Iterable[LineLike] | None = None, *, deterministic: bool | None = None
) -> list[Score]:
    """Score a policy on each line of a family, as `evaluate` does on one.

    Each gap is to that line's own optimum. Without the context, a policy cannot tell which line it is on, so
    that optimum is only a bound on what it could reach: a warning says so, and `attainable_gap` is None.

    Args:
        policy: as for `evaluate`.
        env: a "FlowlineFamily-v0" env of any kind, with the wrappers that the policy needs; or, for a table
            or one of SB3's models, a list of lines.
        lines: the lines to score on, if not the env's own. They need not have been seen in training, but
            must fit its spaces and γ, as all that `line_family` draws from the same ranges do.
        deterministic: as for `evaluate`.

    Returns:
        A `Score` for each line, in order.
    """
    given = policy_in_env(policy, env)
    stack = EnvStack(given.env)
    scored, unseen = lines_to_score(stack.task, lines)
    if unseen:
        warn(
            f"env: its context does not show {', '.join(unseen)}, so each line's own optimum is only a "
            "bound on what one policy can reach"
        )
    scores, given = [], given._replace(env=stack.given)
    for number, line in enumerate(scored, start=1):
        tell_progress(f"scoring line {number} of {len(scored)}", first=number == 1)
        score = score_policy(given, Sampling(), deterministic=deterministic, line=line)
        scores.append(replace(score, line_hidden=bool(unseen)))
    return scores


def lines_to_score(task: Task, lines: Iterable[LineLike] | None) -> tuple[tuple[BaseLine, ...], list[str]]:
    """The lines as a family's env would run them, and the fields that vary but that it does not show."""
    if not isinstance(task, FamilyTask):
        raise InputError(
            'env: it runs one line; use evaluate, or pass a "FlowlineFamily-v0" with these wrappers'
        )
    scored = task.family if lines is None else as_family(loaded_lines(lines), like=task.family[0])
    return scored, [path for path in varied_fields([*task.family, *scored]) if path not in task.context]
