"""What a discount costs by itself, apart from any fault of learning."""

from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.paid_task import paid_task
from flowline_baselines.solvers.policy_iteration import from_policy
from flowline_baselines.solvers.solution import solve_from
from flowline_gym import load_line
from flowline_gym.errors import require_discount
from flowline_gym.lines.catalog import LineLike


def best_for_discount(line: LineLike, gamma: float, reward: str = "expected") -> Score:
    """Score a perfect learner that trains on this `reward`, with the discount `gamma`.

    Such a learner finds the policy that is optimal for those. The policy is then scored by the line's own
    criterion, so its gap is what the discount alone costs. This is a comparison and not a bound: an
    imperfect learner may do better by luck.

    Args:
        line: anything that `load_line` takes.
        gamma: the discount per step, from 0 to 1. It looks about 1 / (1 − gamma) steps ahead.
        reward: that of the env. At the line's own γ all have the same optimum. At a lower one, "shaped" may
            have another.

    Returns:
        The exact `Score` of that policy, which sees the whole state.
    """
    require_discount(gamma)
    load_line(line).refuse_target("line: best_for_discount")
    solution = optimum(load_line(line))
    chain = paid_task(solution.chain, reward, float(gamma))
    return Score.exact(solution, solve_from(chain, from_policy(solution.best_actions)).best_actions)
