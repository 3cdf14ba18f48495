"""The shaped reward and the shaped cost: the line's own, without the parts that no decision can change.

Under reward (1), a release is paid only when its job leaves, and most of the profit depends on whether the
machines happen to be up. Shaping pays for the bottleneck's work as it is done, and takes away all that the
bottleneck could have done. What is left is the cost of holding jobs, and of starving the bottleneck.

With p the profit, and s′ the next state:

    shaped(s, a) = R(s, a) + p · (γ · E[done(s′)] − done(s)) − γ · p · capacity(s)

The middle term is potential-based shaping (Ng, Harada and Russell, 1999), and no action affects the last. So
every policy keeps its advantages, and the optimum stays the same. Tables here are in the layout of
`Chain.rewards`.
"""

import numpy as np

from flowline_gym.chain.tables import Chain


def shaped_rewards(chain: Chain) -> np.ndarray:
    """The shaped reward. A line with a target has no profit, so there it is the line's own reward."""
    return chain.rewards + chain.line.profit * shaping_per_profit(chain)


def shaped_costs(chain: Chain) -> np.ndarray:
    """The shaped cost on a line with a target. Every policy's long-run mean is that of the plain cost."""
    mean_capacity = chain.line.bottleneck_capacity / chain.line.uniformization_rate
    return 1 - chain.departures() - shaping_per_profit(chain) - mean_capacity


def shaping_per_profit(chain: Chain) -> np.ndarray:
    """γ · E[done(s′)] − done(s) − γ · capacity(s), in jobs."""
    line, width = chain.line, chain.choices.width
    done = chain.by_state(chain.layout.bottleneck_work_done)
    rises = chain.probabilities * (done[chain.targets] - done[:, None])  # by state and event
    anyway = rises[:, width:].sum(axis=1, keepdims=True)
    mean_rise = np.hstack([anyway, anyway + rises[:, :width]])

    machines_up = np.tile(chain.conditions.up[:, chain.layout.bottleneck_station], chain.shape[0])
    capacity = machines_up * line.pace.processing_rate / line.uniformization_rate
    return line.gamma * (mean_rise - capacity[:, None]) - line.one_minus_gamma * done[:, None]
