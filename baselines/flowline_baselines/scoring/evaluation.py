"""The one way from a policy to its score."""

from copy import deepcopy
from typing import Any

import numpy as np

from flowline_baselines.scoring.monte_carlo import Sampling, estimate
from flowline_baselines.scoring.rehearsal import Rehearsal, rehearse, shows_as_surveyed
from flowline_baselines.scoring.rig import Rig
from flowline_baselines.scoring.score import Score
from flowline_baselines.scoring.subject import LENDING, examined
from flowline_baselines.scoring.survey import Survey, Way
from flowline_baselines.solvers.methods import optimum
from flowline_gym import InputError
from flowline_gym.envs.usage import note_use, scoring
from flowline_gym.errors import require_count, warn
from flowline_gym.lines.base_line import BaseLine


def score_policy(
    policy: Any,
    env: Any,
    sampling: Sampling,
    *,
    deterministic: bool = True,
    exactly: bool = True,
    line: BaseLine | None = None,
) -> Score:
    """Every score comes from here: exact where there is a table and `exactly` is set, else an estimate."""
    note_use("solves the model")
    with examined(
        policy, env, deterministic=deterministic, seed=sampling.seed, checked=exactly, line=line
    ) as verdict:
        task = verdict.survey.rig.task
        with scoring():
            solution = optimum(task.chain.line)
        if verdict.table is None or not exactly:
            return estimate(verdict, solution, sampling)
    return Score.exact(solution, verdict.table, task.information)


def evaluate(policy: Any, env: Any = None, *, deterministic: bool = True) -> Score:
    """Score a policy exactly, having checked by running it in the env that an exact score is right.

    Args:
        policy: anything with `predict`; a function, of a batch of the env's observations or of one, that
            gives actions or release probabilities; or a release probability for each state.
        env: a Flowline env, vector env or VecEnv, with the wrappers that the policy needs; or a line, which
            stands for its default env. By default, the policy's own. The env is left as it was.
        deterministic: False scores an SB3 model as it acts when it samples its actions.

    If the policy or the env has memory, there is no exact score. It gets `simulate`'s, whose `method` says
    so.
    """
    return score_policy(policy, env, Sampling(), deterministic=deterministic)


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
    the line's slowest repairs or drains, and longer if the policy has not settled by then.
    """
    require_count("seed", seed, least=0)
    if episodes is not None:
        require_count("episodes", episodes, least=2)
    if steps is not None:
        require_count("steps", steps)
    sampling = Sampling(int(seed), episodes, steps)
    return score_policy(policy, env, sampling, deterministic=deterministic, exactly=False)


def policy_table(policy: Any, env: Any, *, deterministic: bool = True) -> np.ndarray:
    """A policy's release probability in each state of an env, in the order of `Solution.states`.

    `policy` and `deterministic` are as for `evaluate`.
    """
    with examined(policy, env, deterministic=deterministic) as verdict:
        if verdict.table is None:
            recurrent = verdict.ask and verdict.ask.remembers
            why = "it is recurrent" if recurrent else "what it sees or does depends on the past or on chance"
            raise InputError(f"policy: {why}, so it has no table by state; use simulate")
        return verdict.table.astype(float)


def observations(env: Any) -> np.ndarray:
    """What a policy sees in each state of an env, under its wrappers, in the order of `Solution.states`.

    Refused if that depends on more than the state. `env` is as for `evaluate`.
    """
    with LENDING:
        rig = Rig(env)
        with rig.running():
            survey = Survey(rig)
            if survey.way is not Way.TABLE or not (
                rig.plain or shows_as_surveyed(survey, _at_random(survey))
            ):
                raise rig.refusal("what it shows or does depends on the past or on chance")
    if rig.binary and (survey.rates != [0, 1]).any():
        warn("env: it changes actions, so a policy's chance of action 1 is not its release probability")
    return survey.observations(np.arange(survey.size))


def _at_random(survey: Survey) -> Rehearsal:
    space = deepcopy(survey.rig.action_space)
    space.seed(0)
    return rehearse(survey, lambda *_: np.array([space.sample()], dtype=float), lambda: None)
