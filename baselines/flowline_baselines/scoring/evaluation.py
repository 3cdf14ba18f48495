"""The public ways to score a policy, which all go through `score_policy`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flowline_baselines.scoring.behaviour import Behaviour, Method, examine, read_policy, shown_by_state
from flowline_baselines.scoring.monte_carlo.episodes import live_episodes, replayed_episodes
from flowline_baselines.scoring.monte_carlo.estimate import Sampling, estimate
from flowline_baselines.scoring.policy.training import PolicyInEnv, policy_in_env
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.solution import Solution
from flowline_gym.audit.usage import note_use, scoring
from flowline_gym.errors import require_count
from flowline_gym.lines.base_line import BaseLine


def score_policy(
    given: PolicyInEnv,
    sampling: Sampling,
    *,
    deterministic: bool | None = None,
    exactly: bool = True,
    score_table: Callable[[Solution, np.ndarray, str], Score] = Score.exact,
    line: BaseLine | None = None,
) -> Score:
    """Find how a policy behaves in its env, and score it by the best method that is right for it.

    With `exactly` false, the score is a Monte Carlo estimate even where it could be exact. An exact one
    is made by `score_table`. `line` is the one line of a family to score on.
    """
    note_use("solves the model")

    def score(behaviour: Behaviour) -> Score:
        method = behaviour.method(exactly)
        with scoring():
            solution = optimum(behaviour.task.chain.line)
        if method is Method.EXACT:
            return score_table(solution, behaviour.tables().applied, behaviour.task.information)
        source = live_episodes(behaviour, sampling) if method is Method.LIVE else replayed_episodes(behaviour)
        return estimate(source, solution, sampling)

    return examine(given, score, deterministic=deterministic, seed=sampling.seed, line=line)


def evaluate(policy: Any, env: Any = None, *, deterministic: bool | None = None) -> Score:
    """Score a policy exactly, after checking that its action depends only on the state.

    Masks are those of the env that you pass, or of a wrapper of yours that gives its own. MaskablePPO is
    scored with them, unless it learned with `use_masking=False`. A policy is refused if nothing shows whether
    it takes masks, as with `**kwargs` or a loaded MaskablePPO. So is a mask that allows no action.

    Args:
        policy: anything with `predict`; a function, of a batch of the env's observations or of one, that
            gives actions or release probabilities; or a release probability for each state. With `dispatch`,
            a function or a table gives actions, or a probability for each action. Whatever names
            `action_masks` or `action_mask` among its arguments is given the env's masks.
        env: a Flowline env, vector env or VecEnv, with the wrappers that the policy needs; or, for a
            table or one of SB3's models, a line. By default, the env that the policy holds. It is left as
            it was.
        deterministic: False scores an SB3 model as it acts when it samples its actions. By default, a model
            takes its likeliest actions, unless it comes from a run that was scored as it samples.

    Returns:
        The `Score`. If the policy or the env has memory, there is no exact score. It is then the estimate of
        `simulate`, and its `method` says so.
    """
    return score_policy(policy_in_env(policy, env), Sampling(), deterministic=deterministic)


def simulate(
    policy: Any,
    env: Any = None,
    *,
    episodes: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    deterministic: bool | None = None,
) -> Score:
    """Estimate a policy's value by Monte Carlo, with a 95% interval.

    Args:
        policy: as for `evaluate`.
        env: as for `evaluate`.
        episodes: how many to run. By default about 1,000, or fewer where they must run in the env itself.
        steps: the length of each. By default, enough for the discount to fall to 1e-3. With no discount or a
            very slight one, 20 times the line's slowest repair or drain; and longer if the policy has not
            settled by then, or keeps a cycle.
        seed: for the episodes.
        deterministic: as for `evaluate`.

    Returns:
        A `Score` whose `method` is "monte carlo", and whose `interval` is that of its value.
    """
    require_count("seed", seed, least=0)
    if episodes is not None:
        require_count("episodes", episodes, least=2)
    if steps is not None:
        require_count("steps", steps)
    sampling = Sampling(int(seed), episodes, steps)
    return score_policy(policy_in_env(policy, env), sampling, deterministic=deterministic, exactly=False)


def policy_table(policy: Any, env: Any, *, deterministic: bool | None = None) -> np.ndarray:
    """What a policy without memory does in each state of an env.

    Args:
        policy: as for `evaluate`.
        env: as for `evaluate`.
        deterministic: as for `evaluate`.

    Returns:
        The chance of releasing, shape (states,); or with more than two actions the chance of each, shape
        (states, actions). Rows are in the order of `Solution.states`.
    """
    return read_policy(policy_in_env(policy, env), deterministic).applied.astype(float)


def observations(env: Any) -> Any:
    """What a policy sees in each state of an env, under its wrappers.

    Args:
        env: as for `evaluate`. It is refused if an observation depends on more than the state.

    Returns:
        An array of shape (states, *the observation's shape), in the order of `Solution.states`. For a Dict
        or a Tuple space, it is a dict or a tuple of such arrays.
    """
    return shown_by_state(env)
