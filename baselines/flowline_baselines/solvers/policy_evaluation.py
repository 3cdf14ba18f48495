"""The step of evaluation in policy iteration: the values of one policy after another."""

import numpy as np

from flowline_baselines.solvers.equations import (
    FactoredEquations,
    SweptEquations,
    policy_equations,
    policy_triangles,
    suits_sweeps,
    sure_to_suit_sweeps,
)
from flowline_baselines.solvers.long_run import recurrent_classes
from flowline_baselines.solvers.policy_values import LEAST_ONE_MINUS_GAMMA, Values, system_matrix
from flowline_baselines.solvers.triangles import Triangles
from flowline_gym.chain import Chain, in_blocks

_STAND_IN_DISCOUNTING = 1e-9  # on average, the discount that ranks actions where no relative values can


class Evaluator:
    """Holds a policy's equations. Sweeps are laid out once for the chain, and serve every later policy."""

    def __init__(self, chain: Chain, policy: np.ndarray) -> None:
        self._chain, self._policy, self._rewards = chain, policy, chain.mean(policy, chain.rewards)
        self._swept: SweptEquations | None = None
        self._places = np.empty(0)  # of the controlled events in the triangles

    @property
    def is_iterative(self) -> bool:
        """Whether values come from sweeps, and so are only as precise as was asked."""
        return self._swept is not None

    def change(self, policy: np.ndarray, changed: np.ndarray) -> None:
        """Go on to a policy that differs from the last only in the states `changed`."""
        chain, self._policy = self._chain, policy
        for states in (changed[block] for block in in_blocks(len(changed))):
            effort, rewards = chain.choices.effort(policy, states), chain.rewards[states]
            self._rewards[states] = rewards[:, 0] + np.einsum(
                "sc,sc->s", rewards[:, 1:] - rewards[:, :1], effort
            )
            if self._swept:
                self._overwrite(self._swept.triangles, states, effort)
        if self._swept:
            self._swept.sweeps.follow(self._places[changed])

    def values(self, start: Values, reduction: float) -> Values:
        """The policy's values, refined from `start`. Sweeps stop once its residual is cut by `reduction`."""
        is_discounted = self._chain.line.one_minus_gamma > 0
        if not is_discounted and self._may_pause_jobs() and self._has_several_classes():
            return self._slightly_discounted()
        if factored := self._factored():
            values = factored.solve(self._rewards, start)
        else:
            values = self._laid_out().solve_by_sweeps(self._rewards, start, reduction)
            if not values.settled and (is_discounted or not self._has_several_classes()):
                values = self._laid_out().solve_by_factors(self._rewards)
        # Values may fail to settle if some states are never left, or only after an all but endless time.
        return values if values.settled or is_discounted else self._slightly_discounted()

    def _factored(self) -> FactoredEquations | None:
        """The policy's equations, if LU suits them."""
        chain, one_minus_gamma = self._chain, self._chain.line.one_minus_gamma
        if self._swept or sure_to_suit_sweeps(chain, chain.size):
            return None
        matrix = system_matrix(chain, self._policy, max(one_minus_gamma, LEAST_ONE_MINUS_GAMMA))
        return None if suits_sweeps(chain, matrix) else FactoredEquations(matrix, one_minus_gamma)

    def _laid_out(self) -> SweptEquations:
        """The policy's equations for sweeps, with a place for every move that any policy can make."""
        if not self._swept:
            chain = self._chain
            triangles = policy_triangles(chain, None, chain.line.one_minus_gamma)
            self._places = triangles.controlled_places(chain)
            for states in in_blocks(chain.size):
                self._overwrite(triangles, states, chain.choices.effort(self._policy, states))
            self._swept = SweptEquations(triangles)
        return self._swept

    def _overwrite(self, triangles: Triangles, states: np.ndarray | slice, effort: np.ndarray) -> None:
        chances = self._chain.probabilities[states, : effort.shape[1]] * effort
        triangles.overwrite(states, self._places[states], -self._chain.line.gamma * chances)

    def _may_pause_jobs(self) -> bool:
        chain = self._chain
        return bool(
            chain.layout.mid_job.any() and (chain.mid_job & chain.controllable & (self._policy == 0)).any()
        )

    def _has_several_classes(self) -> bool:
        return len(recurrent_classes(system_matrix(self._chain, self._policy, 0))) > 1

    def _slightly_discounted(self) -> Values:
        return policy_equations(self._chain, self._policy, _STAND_IN_DISCOUNTING).solve(self._rewards)
