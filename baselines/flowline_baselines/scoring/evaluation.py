"""`evaluate` and `simulate`: scoring a policy in an env."""

from typing import Any

from flowline_baselines.scoring.consistency import check_history
from flowline_baselines.scoring.monte_carlo import estimate
from flowline_baselines.scoring.score import Score
from flowline_baselines.scoring.subject import examined
from flowline_baselines.scoring.tabulate import NeedsMemoryError, tabulate
from flowline_baselines.solvers.methods import optimum
from flowline_gym.errors import require_count


def evaluate(policy: Any, env: Any = None, *, deterministic: bool = True) -> Score:
    """Score a policy exactly, having checked by running the env that an exact score is right.

    Args:
        policy: anything with `predict`; a function, of a batch of the env's observations or of one, that
            gives actions or release probabilities; or a release probability for each state.
        env: a Flowline env, vector env or VecEnv, with the wrappers that the policy needs; or a line, which
            stands for its default env. By default, the policy's own. The env is left as it was.
        deterministic: False scores an SB3 model as it acts when it samples its actions.

    If the policy or the env has memory, there is no exact score. It gets `simulate`'s, whose `method` says
    so.
    """
    with examined(policy, env, deterministic) as subject:
        try:
            table = tabulate(subject)
        except NeedsMemoryError:
            if subject.survey.tabulated and not subject.ask.draws:  # its episodes will run outside the env
                check_history(subject.survey, subject.ask)
            return estimate(subject, None, None, 0)
        task = subject.survey.rig.task
        return Score.exact(optimum(task.chain.line), table, task.information)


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

    By default there are 1,000 `episodes`, or fewer where they must run one at a time in the env itself. Each
    has enough `steps` for the discount to fall to 1e-3. With no discount or a very slight one, it lasts for
    20 of the line's slowest repairs or drains. What would follow is estimated from its last three quarters.
    """
    require_count("seed", seed, least=0)
    if episodes is not None:
        require_count("episodes", episodes, least=2)
    if steps is not None:
        require_count("steps", steps)
    with examined(policy, env, deterministic, int(seed)) as subject:
        return estimate(subject, episodes, steps, int(seed))
