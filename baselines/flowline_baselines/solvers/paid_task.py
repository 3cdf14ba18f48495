"""The task that a learner really solves: the reward that its env pays, at the discount that it uses.

A score is always by the line's own reward. But a perfect learner's policy, a critic's true values and the
value of a data set's policy are truths about this task.
"""

from dataclasses import replace

from flowline_baselines.solvers.tradeoff import discounted_by
from flowline_gym.chain import Chain
from flowline_gym.chain.shaping import shaped_costs, shaped_rewards
from flowline_gym.envs.task import REWARDS
from flowline_gym.errors import require_choice


def paid_task(chain: Chain, reward: str, gamma: float | None = None, price: float | None = None) -> Chain:
    """The chain with the mean rewards that an env pays, and with a learner's discount.

    Args:
        chain: a line's own.
        reward: the env's mode. "sampled" has the same means as "expected".
        gamma: the discount per step; by default, the line's. The env pays the same whatever it is.
        price: on a line with a target, the multiplier at which `chain` pays for throughput. The shaped
            cost then takes the place of the plain one.
    """
    require_choice("reward", reward, REWARDS)
    line, rewards = chain.line, chain.rewards
    if reward == "shaped" and price is None:
        rewards = shaped_rewards(chain)
    elif reward == "shaped":
        rewards = rewards + price * (1 - chain.departures() - shaped_costs(chain))
    if gamma is not None and gamma != line.gamma:
        line = discounted_by(line, gamma, *line.reward_prices)
    return replace(chain, line=line, rewards=rewards)
