"""The Markov decision process as sparse matrices, for other solvers and for tabular research."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flowline_baselines.solvers.policy_values import system_matrix
from flowline_gym.audit.usage import note_use
from flowline_gym.chain import build_chain
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike


@dataclass(frozen=True, eq=False)
class MDP:
    """V = max over a of R[:, a] + gamma · P[a] @ V. States are numbered as the "index" observation is."""

    P: tuple[sparse.csr_matrix, ...]  # one for each action, (states, states)
    R: np.ndarray  # (states, actions)
    gamma: float
    states: np.ndarray  # a label for each state, such as (u, v, n, j)
    conditions: tuple[str, ...]  # a label for each j
    # (states, actions): true for one of each set of actions that do the same in a state
    action_masks: np.ndarray = None  # type: ignore[assignment]  # (stored pickles may lack these two)
    # Steps per unit time. With no discount, our value is a solver's average reward per step times this.
    uniformization_rate: float = None  # type: ignore[assignment]
    # With `min_throughput`: each step's mean cost, shape (states, actions), and its long-run limit.
    costs: np.ndarray | None = None
    cost_limit: float | None = None

    def state_action_pairs(
        self, *, distinct: bool = False
    ) -> tuple[np.ndarray, sparse.csr_matrix, np.ndarray, np.ndarray]:
        """(rewards, transitions, state numbers, actions), with a row for each state and action in turn.

        With `distinct`, only the actions that `action_masks` allows have rows.
        """
        states, actions = np.nonzero(self.action_masks if distinct else np.ones(self.R.shape))
        return (
            self.R[states, actions],
            sparse.vstack(self.P, format="csr")[actions * len(self.R) + states],
            states,
            actions,
        )


def to_mdp(line: LineLike = DEFAULT_LINE) -> MDP:
    """Export a line as a Markov decision process, for other solvers and for tabular research.

    Args:
        line: anything that `load_line` takes.

    Returns:
        Its transition matrices `P`, rewards `R`, `gamma`, `states`, `action_masks` and `uniformization_rate`,
        as copies that you may change. `conditions` names each j. `state_action_pairs()` gives QuantEcon's
        form, and with `distinct=True` only the actions that the masks allow. With a target, `costs` and
        `cost_limit` state the constraint. With no discount, our value is a solver's average reward per step
        times `uniformization_rate`.
    """
    note_use("reads the model")
    chain = build_chain(line)
    identity = sparse.identity(chain.size, format="csr")
    systems = (system_matrix(chain, np.full(chain.size, action), 0) for action in range(chain.choices.count))
    moves, rewards = tuple((identity - each).maximum(0) for each in systems), chain.by_action(chain.rewards)
    return MDP(
        moves,
        rewards.copy(),
        chain.line.gamma,
        chain.states.copy(),
        chain.conditions.labels,
        chain.masks(np.arange(chain.size)),
        chain.line.uniformization_rate,
        chain.costs() if chain.line.min_throughput else None,
        chain.line.cost_limit,
    )
