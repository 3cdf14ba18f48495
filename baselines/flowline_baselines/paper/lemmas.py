"""The paper's claims about the value function, each returning a state that breaks it, or None.

The paper's buffer is unbounded. States that hold more than `max_jobs` jobs exist only because ours is not,
so every comparison that touches one is left out.
"""

import numpy as np

from flowline_baselines.paper.grid import grid_shape
from flowline_baselines.paper.policy_shape import Order, State, first_state
from flowline_baselines.solvers.policy_values import advantages, no_effort_residual
from flowline_baselines.solvers.solution import Solution
from flowline_gym import Event


class ValueFunction:
    """V on the grid (work, u, j), with NaN beyond the buffer's edge."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.chain = solution, solution.chain
        line = solution.line
        self.s = self.chain.layout.job_load
        self.v = np.where(self.chain.jobs <= line.max_jobs, solution.values.relative, np.nan).reshape(
            grid_shape(self.chain)
        )
        self.tolerance = 1000 * solution.tolerance.reshape(grid_shape(self.chain))
        # Δ = V(u) − V(u − 1), where the phase before u = 0 is the last phase of the job before.
        self.delta = np.diff(self.v, axis=1, prepend=np.nan)
        self.delta[self.s :, 0] = self.v[self.s :, 0] - self.v[: -self.s, -1]
        self.work, self.u, _ = np.ogrid[tuple(slice(count) for count in grid_shape(self.chain))]

    def _negative(self, margin: np.ndarray, where: np.ndarray | bool = True) -> State | None:
        return first_state(self.chain, (margin < -self.tolerance) & where)

    def station1_progress(self) -> State | None:
        """Lemma 1(a): V(u) ≥ V(u − 1) for u > 1."""
        return self._negative(self.delta, self.u > 1)

    def station2_progress(self) -> State | None:
        """Lemma 1(b): V(v) ≥ V(v − 1) for v > 0."""
        return self._negative(-np.diff(self.v, axis=0, append=np.nan), self.work % self.s > 0)

    def station2_idling(self) -> State | None:
        """Theorem I(iv): station 2's next phase, with the profit if it ends a job, never loses."""
        chain, line = self.chain, self.solution.line
        income = (line.profit + line.holding_cost / line.uniformization_rate) * (
            chain.events[:, 1] == Event.DEPARTURE
        )
        margin = income + self.v.ravel()[chain.targets[:, 1]] - self.v.ravel()
        return self._negative(margin.reshape(grid_shape(chain)))

    def delta_falls_with_work(self) -> State | None:
        """Lemma 2(i): Δ(v) ≥ Δ(v − 1), where the phase before v = 0 is the last phase of one more job."""
        return self._negative(-np.diff(self.delta, axis=0, append=np.nan))

    def delta_peaks_when_empty(self) -> State | None:
        """Lemma 2(ii): Δ is greatest at n = 0."""
        return self._negative(self.delta[:1] - self.delta)

    def delta_ordered(self, order: Order) -> State | None:
        """Lemmas 3 and 4: for n > 0, V(a) − V(b) with a > b is no greater in a worse condition.

        Neighbouring phases are enough, as the other differences are sums of theirs.
        """
        return self._negative(order(self.chain, self.delta) - self.delta, (self.u > 0) & (self.work > 0))

    def concave(self) -> State | None:
        """V is concave in n."""
        return self._negative(-np.diff(self.v, n=2, axis=0, prepend=np.nan, append=np.nan))

    def fractional_rate_gains(self) -> State | None:
        """Bang-bang: using a rate between 0 and 1 for one step never beats V."""
        gain, relative = self.solution.values[:2]
        rates = np.linspace(0, 1, 11)[1:-1]
        surplus = (
            no_effort_residual(self.chain, relative)[:, None]
            + advantages(self.chain, relative)[:, None] * rates
        )
        return self._negative((gain - surplus.max(axis=1)).reshape(grid_shape(self.chain)))
