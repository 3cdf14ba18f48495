"""The Markov decision process as sparse matrices, for other solvers and for tabular research."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flowline_baselines.solvers.policy_values import system_matrix
from flowline_gym.chain import build_chain
from flowline_gym.envs.usage import note_use
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike


@dataclass(frozen=True, eq=False)
class MDP:
    """V = max over a of R[:, a] + gamma · P[a] @ V. States are numbered as the "index" observation is."""

    P: tuple[sparse.csr_matrix, ...]  # one for each action, (states, states)
    R: np.ndarray  # (states, actions)
    gamma: float
    states: np.ndarray  # a label for each state, such as (u, v, n, j)
    conditions: tuple[str, ...]  # a label for each j

    def state_action_pairs(self) -> tuple[np.ndarray, sparse.csr_matrix, np.ndarray, np.ndarray]:
        """(rewards, transitions, state numbers, actions), with a row for each state and action in turn."""
        size = len(self.R)
        states, actions = np.divmod(np.arange(self.R.size), len(self.P))
        return self.R.ravel(), sparse.vstack(self.P, format="csr")[actions * size + states], states, actions


def to_mdp(line: LineLike = DEFAULT_LINE) -> MDP:
    """Export a line as a Markov decision process, for other solvers and for tabular research.

    Args:
        line: anything that `load_line` takes.

    Returns:
        Its transition matrices `P`, rewards `R`, `gamma` and state labels, as copies that you may change.
    """
    note_use("reads the model")
    chain = build_chain(line)
    identity = sparse.identity(chain.size, format="csr")
    systems = (system_matrix(chain, np.full(chain.size, action), 0) for action in range(chain.choices.count))
    moves, rewards = tuple((identity - each).maximum(0) for each in systems), chain.by_action(chain.rewards)
    return MDP(moves, rewards.copy(), chain.line.gamma, chain.states.copy(), chain.conditions.labels)
