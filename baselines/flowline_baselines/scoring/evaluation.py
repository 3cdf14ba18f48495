"""The one way from a policy to its score."""

from typing import Any

import numpy as np

from flowline_baselines.scoring.probing.evidence import examined, shown_by_state
from flowline_baselines.scoring.sampling.monte_carlo import Sampling
from flowline_baselines.scoring.score import Score
from flowline_baselines.scoring.subject import Subject, subject_of
from flowline_baselines.scoring.ways import choose, table_of
from flowline_baselines.solvers.methods import optimum
from flowline_gym.envs.usage import note_use, scoring
from flowline_gym.errors import require_count
from flowline_gym.lines.base_line import BaseLine


def score_policy(
    subject: Subject,
    sampling: Sampling,
    *,
    deterministic: bool = True,
    exactly: bool = True,
    line: BaseLine | None = None,
) -> Score:
    """Every score comes from here. Unless `exactly`, it is an estimate. `line` is the one of a family."""
    note_use("solves the model")
    with examined(subject, deterministic, sampling.seed, line) as evidence:
        way = choose(evidence, exactly)
        with scoring():
            solution = optimum(evidence.task.chain.line)
        return way.score(solution, sampling)


def evaluate(policy: Any, env: Any = None, *, deterministic: bool = True) -> Score:
    """Score a policy exactly, having checked by running it in the env that an exact score is right.

    Args:
        policy: anything with `predict`; a function, of a batch of the env's observations or of one, that
            gives actions or release probabilities; or a release probability for each state. With
            `dispatch`, a function or a table gives actions, or a probability for each action.
        env: a Flowline env, vector env or VecEnv, with the wrappers that the policy needs; or a line, which
            stands for its default env. By default, the policy's own. The env is left as it was.
        deterministic: False scores an SB3 model as it acts when it samples its actions.

    If the policy or the env has memory, there is no exact score. It gets `simulate`'s, whose `method` says
    so.
    """
    return score_policy(subject_of(policy, env), Sampling(), deterministic=deterministic)


def simulate(
    policy: Any,
    env: Any = None,
    *,
    episodes: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
) -> Score:
    """Estimate a policy's value by Monte Carlo, with a 95% interval. Other arguments are as for `evaluate`.

    By default there are about 1,000 `episodes`, or fewer where they must run in the env itself. Each has
    enough `steps` for the discount to fall to 1e-3. With no discount or a very slight one, it lasts for 20 of
    the line's slowest repairs or drains, and longer if the policy has not settled by then, or keeps a cycle.
    """
    require_count("seed", seed, least=0)
    if episodes is not None:
        require_count("episodes", episodes, least=2)
    if steps is not None:
        require_count("steps", steps)
    sampling = Sampling(int(seed), episodes, steps)
    return score_policy(subject_of(policy, env), sampling, deterministic=deterministic, exactly=False)


def policy_table(policy: Any, env: Any, *, deterministic: bool = True) -> np.ndarray:
    """A policy's release probability in each state of an env, in the order of `Solution.states`.

    With more than two actions, it has a column for each. `policy` and `deterministic` are as for `evaluate`.
    """
    with examined(subject_of(policy, env), deterministic) as evidence:
        return table_of(evidence).astype(float)


def observations(env: Any) -> np.ndarray:
    """What a policy sees in each state of an env, under its wrappers, in the order of `Solution.states`.

    Refused if that depends on more than the state. `env` is as for `evaluate`.
    """
    return shown_by_state(env)
