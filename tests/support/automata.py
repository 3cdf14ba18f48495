"""Policies with a finite memory, and their exact values from a chain on (state, memory) pairs."""

import gymnasium
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from flowline_baselines import to_mdp
from flowline_gym import load_line


class Automaton:
    """`update(memory, n, down)` gives the new memory, from 0; then `act(memory, n)` says whether to run."""

    def __init__(self, memories, update, act):
        self.memories, self.update, self.act = memories, update, act

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        memory = np.where(episode_start, 0, 0 if state is None else state)
        memory = self.update(memory, seen[:, 2], seen[:, 3] > 0)
        return self.act(memory, seen[:, 2]).astype(int), memory

    def exact(self, line):
        """The value from the empty line, and the long-run work in progress."""
        mdp, line = to_mdp(line), load_line(line)
        size = len(mdp.states)
        before, state = np.divmod(np.arange(self.memories * size), size)
        _, _, n, j = mdp.states[state].T
        memory = self.update(before, n, j > 0)
        action = self.act(memory, n).astype(int)
        rows = sparse.vstack(mdp.P, format="csr")[action * size + state].tocoo()
        moves = sparse.csr_matrix((rows.data, (rows.row, memory[rows.row] * size + rows.col)), (len(n),) * 2)
        reached = np.sort(csgraph.breadth_first_order(moves, 0, return_predecessors=False))
        moves, rewards = moves[reached][:, reached], mdp.R[state, action][reached]
        identity, start = sparse.identity(len(reached)), np.eye(1, len(reached))[0]
        balance = sparse.vstack([np.ones((1, len(reached))), (identity - moves).T.tocsr()[1:]])
        shares = linalg.spsolve(balance.tocsc(), start)
        if mdp.gamma == 1:
            return shares @ rewards * line.uniformization_rate, shares @ n[reached]
        return linalg.spsolve((identity - mdp.gamma * moves).tocsc(), rewards)[0], shares @ n[reached]


def after_a_while(steps, usual, late):
    """One level, and another once a stop has lasted for so many steps."""
    return Automaton(
        steps + 1,
        lambda memory, n, down: np.minimum(memory + 1, steps) * down,
        lambda memory, n: n < np.where(memory == steps, late, usual),
    )


def hysteresis(low, high):
    """Run until there are `high` jobs, and then idle until there are `low`."""
    return Automaton(
        2, lambda idle, n, down: np.where(n >= high, 1, idle * (n > low)), lambda idle, n: idle == 0
    )


class Ticking(gymnasium.vector.VectorObservationWrapper):
    """Puts a clock where the first station's phase was, so that episodes must run in the env itself."""

    clock = 0

    def observations(self, seen):
        self.clock += 1
        return np.column_stack([np.full(len(seen), self.clock % 7), seen[:, 1:]])


def _line(rates, failure=None, **fields):
    failing = failure and {
        "failure_rate": failure[0],
        "failures": [{"probability": 1, "repair_rate": failure[1]}],
    }
    first, second = ({"processing_rate": rate} for rate in rates)
    return load_line({"profit": 10, "station1": first, "station2": second | (failing or {}), **fields})


BALANCED = _line((1, 1), holding_cost=0.01, discount_rate=0, max_jobs=100)
RARELY_FAILING = _line((1.2, 1), (2e-5, 0.02), holding_cost=0.5, discount_rate=0, max_jobs=20)


class Shifts:
    """Releases up to a level for so many steps, and then rests for so many. All episodes share its phase."""

    def __init__(self, working, resting, level=4):
        self.working, self.cycle, self.level = working, working + resting, level

    def runs(self, clock, seen):
        return (seen[:, 2] < self.level) & (clock % self.cycle < self.working)

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        clock = np.zeros(len(seen), int) if state is None else (state + 1) % self.cycle
        return self.runs(clock, seen).astype(int), clock

    def exact(self, line):
        """The value, from the distribution of the state step by step, until it repeats with the cycle."""
        mdp, paid = to_mdp(line), []
        shares, backward = np.eye(1, len(mdp.R))[0], [each.T.tocsr() for each in mdp.P]
        for clock in range(self.cycle * (2 + 4000 // self.cycle)):
            run = self.runs(clock, mdp.states)
            paid.append(shares @ np.where(run, mdp.R[:, 1], mdp.R[:, 0]))
            shares = backward[0] @ (shares * ~run) + backward[1] @ (shares * run)
        if mdp.gamma == 1:
            return (np.mean(paid[-self.cycle :]) * load_line(line).uniformization_rate,)
        worth = np.array(paid) * mdp.gamma ** np.arange(len(paid))
        return (worth[: -self.cycle].sum() + worth[-self.cycle :].sum() / (1 - mdp.gamma**self.cycle),)
