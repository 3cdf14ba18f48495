"""The best levels for groups of conditions that a rule cannot tell apart.

A local search finds good levels, and branch and bound then proves them best or finds better ones. The bound
for a box of levels is the optimum of a controller that sees everything, but must release below the box and
must not above it. Nothing assumes that value is unimodal in a level. Rules are compared by their regret,
which keeps its precision where their values agree in all but the last digits.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowline_baselines.levels import can_release, table_from_levels
from flowline_baselines.progress import quietly, tell_progress
from flowline_baselines.solvers.bounded_total import BoundedTotal
from flowline_baselines.solvers.equations import policy_equations, sure_to_suit_sweeps
from flowline_baselines.solvers.long_run import flow
from flowline_baselines.solvers.policy_iteration import (
    MAX_ITERATIONS,
    from_policy,
    improve,
    policy_iteration,
    tie_tolerance,
)
from flowline_baselines.solvers.policy_values import (
    Values,
    advantages,
    no_effort_residual,
    policy_mean,
    value_from_gain,
)
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.target import off_target
from flowline_baselines.solvers.visits import visits
from flowline_gym.chain import Chain

Choice = tuple[int, ...]  # a level for each group
Box = tuple[Choice, Choice]  # the least and the greatest

_MARGIN = 1e-8  # a rule is better only if it cuts the regret by this share
_BOXES_PER_GROUP = 30
_NEIGHBOURS = 13
_COSTLY = 0.08  # levels that cost more than this share of the highest are bounded together, if they can be
_CLIMBING_BUDGET = 3_000_000  # of work for one round of single moves, as `_cost` counts it


class ReleaseProblem(NamedTuple):
    """The choice between holding back and releasing, with a policy's value equal to minus its regret."""

    chain: Chain  # with two actions, and minus what each loses to the optimum as its rewards
    guide: np.ndarray  # by state, whether to release in a policy that is optimal or nearly so
    error_bound: float  # of the optimum
    # What is added to the regret of a table. It is never negative, so every bound on a regret still holds.
    penalty: Callable[[Chain, np.ndarray], float] | None = None

    @classmethod
    def of(cls, solution: Solution) -> "ReleaseProblem":
        """The problem of a line that has only those two actions."""
        chain = replace(solution.chain, rewards=-solution.losses)
        return cls(chain, solution.policy.table > 0, solution.error_bound, off_target_penalty(solution))


def off_target_penalty(solution: Solution) -> Callable[[Chain, np.ndarray], float] | None:
    """`Score.off_target_regret`, as a `ReleaseProblem` takes it; None on a line without a target."""
    if not (price := solution.price):
        return None
    return lambda chain, table: price * abs(off_target(solution, flow(chain, table)[0]))


class _Regret:
    """The regret of one rule, between a `low` and a `high` bound that are narrowed on request."""

    def __init__(self, problem: ReleaseProblem, table: np.ndarray) -> None:
        self._problem, self._table = problem, table
        self.value = BoundedTotal(problem.chain, table, problem.chain.rewards)
        self.low, self.high, self.is_exact = 0.0, math.inf, False

    def narrow(self) -> None:
        """Bring the bounds closer together. A penalty is not known until the end."""
        self.value.narrow()
        if self.value.is_exact:
            self.exact()
        else:
            self.low = max(-self.value.high, 0.0)
            self.high = math.inf if self._problem.penalty else max(-self.value.low, 0.0)

    def exact(self) -> float:
        """The regret itself."""
        if not self.is_exact:
            chain, _, _, penalty = self._problem
            added = penalty(chain, self._table) if penalty else 0.0
            self.low = self.high = max(-self.value.exact(), 0.0) + added
            self.is_exact = True
        return self.low


class LevelSearch:
    """Rules that release while `measure`, a whole number by position, is below the level of j's group."""

    def __init__(self, problem: ReleaseProblem, visible: np.ndarray, measure: np.ndarray, title: str) -> None:
        """Conditions that have the same number in `visible` share a level."""
        self.problem, self.measure, self.title = problem, measure, title
        self.chain = chain = problem.chain
        self.active = can_release(chain)
        visible = np.where(self.active, visible, visible[0])  # else no level is read
        self.groups = np.unique(visible, return_inverse=True)[1]
        self.count = int(self.groups.max()) + 1
        self._decides = (chain.controllable & ~chain.mid_job).reshape(chain.shape)
        self.top = int(measure[self._decides.any(axis=1)].max()) + 1
        self.optimal_levels = self._first_refusals(chain, problem.guide, self.top)
        self._floor = 1e-3 * problem.error_bound
        self._trials: dict[Choice, _Regret] = {}
        self._budget = math.inf
        self.work = 0  # spent on trials so far, as `_cost` counts it
        self.best: Choice = (0,) * self.count

    def table(self, levels: Choice) -> np.ndarray:
        """The rule as a policy."""
        return table_from_levels(self.chain, np.array(levels)[self.groups], self.measure)

    def regret(self, levels: Choice) -> float:
        """How far the rule's value falls short of the optimum."""
        return self._trial(levels).exact()

    def learn_regret(self, levels: Choice, regret: float) -> None:
        """Take a rule's regret from another search, which has already found it."""
        trial = self._trial(levels)
        trial.low, trial.high, trial.is_exact = regret, regret, True

    def _trial(self, levels: Choice) -> _Regret:
        if levels not in self._trials:
            so_far = f"; the best level so far is {self.best[0]}" if self._trials and self.count == 1 else ""
            tell_progress(
                f"searching for {self.title}, trial {len(self._trials) + 1}{so_far}", first=not self._trials
            )
            self._trials[levels] = _Regret(self.problem, self.table(levels))
            self.work += self._cost(levels)
        return self._trials[levels]

    def _to_beat(self, regret: float) -> float:
        """The regret below which a rule counts as better than one with this regret."""
        return regret * (1 - _MARGIN) - self._floor

    def _beaten(self, least_regret: float) -> bool:
        """Whether no rule with at least this regret can beat the best so far."""
        best = self._trial(self.best)
        while self._to_beat(best.low) <= least_regret < self._to_beat(best.high):
            best.narrow()
        return least_regret >= self._to_beat(best.high)

    def offer(self, levels: Choice) -> bool:
        """Keep `levels` if they beat the best so far. Each regret is found only as closely as that takes."""
        if levels == self.best:
            return False
        is_new, best, rival = levels not in self._trials, self._trial(self.best), self._trial(levels)
        while not (better := rival.high < self._to_beat(best.low)) and rival.low < self._to_beat(best.high):
            open_ones = (each for each in (rival, best) if not each.is_exact)
            max(open_ones, key=lambda each: each.high - each.low).narrow()
        (best if better else rival).value.release_memory()
        if better:
            self.best = levels
            # On a route, a rule that is kept takes about twice the sweeps.
            if is_new and sure_to_suit_sweeps(self.chain, self._states_in_reach(levels)):
                self.work += self._cost(levels)
        return better

    def first_guess(self) -> Choice:
        """For each group, the level that would lose least in the states that the optimum visits."""
        tolerance = 1e-8 if self.count > 1 else 1e-3  # a lone level is decided by the common states
        weights = visits(self.chain, self.problem.guide, tolerance=tolerance) + 1e-15
        gains = self._by_level(self.chain, weights * (self.chain.rewards[:, 1] - self.chain.rewards[:, 0]))
        return tuple(np.pad(gains.cumsum(axis=1), ((0, 0), (1, 0))).argmax(axis=1).tolist())

    def _by_level(self, chain: Chain, by_state: np.ndarray) -> np.ndarray:
        """Totals over the states in which a job could start, shape (groups, values of the measure)."""
        measure = chain.by_state(self.measure).clip(max=self.top - 1)
        cells = np.tile(self.groups, chain.shape[0]) * self.top + measure
        decides = self._decides[: chain.shape[0]].ravel()
        return np.bincount(cells, by_state * decides, self.count * self.top).reshape(self.count, self.top)

    def climb(self, *guesses: Choice, budget: float = math.inf) -> None:
        """From the best guess, follow the slope while that helps, and then try each level on its own.

        No new move is begun once `work` has passed the `budget`.
        """
        self.best, self._budget = min(guesses, key=self.regret) if guesses[1:] else guesses[0], budget
        while self.count > 1 and not self._beaten(0) and self.work < budget:
            moves = self._promising_moves()
            if not (moves and self._stride(np.sum(moves, axis=0))) and not sum(map(self._stride, moves)):
                break
        if self.count > 1 and self.count * self._cost(self.best) > _CLIMBING_BUDGET:
            return
        unchanged, group = 0, 0
        while unchanged < self.count and not self._beaten(0) and self.work < budget:
            unchanged = 1 if self._climb_group(group) else unchanged + 1
            group = (group + 1) % self.count

    def _climb_group(self, group: int) -> bool:
        """Move one level, in steps that double while they help and then halve."""
        before, step, sign, growing = self.best, 1, 1, True
        while step:
            for sign in (sign, -sign):  # noqa: B020 (the direction that last helped is tried first)
                level = min(max(self.best[group] + sign * step, 0), self.top)
                if moved := self.offer(_with(self.best, group, level)):
                    break
            growing &= moved
            step = 2 * step if growing else step if moved else step // 2
        return self.best != before

    def _promising_moves(self) -> list[np.ndarray]:
        """The changes of one level that help to first order: by the rule's own visits and advantages."""
        levels = np.array(self.best)
        short = self.chain.truncated(self._reach(levels + 1) + self.chain.layout.job_load)
        table = self.table(self.best)[: short.size]
        values = policy_equations(short, table).solve(policy_mean(table, short.rewards), reduction=1e-7)
        gains = self._by_level(short, visits(short, table) * advantages(short, values.relative))
        worthwhile, found = value_from_gain(short, 1.0) * np.abs(gains) > _MARGIN * self.regret(self.best), []
        for group, level in enumerate(self.best):
            felt = np.flatnonzero(worthwhile[group])  # a level may lie between values that never come up
            below, above = felt[felt < level][-1:], felt[felt >= level][:1]
            found += [(gains[group, each], group, each + 1 - level) for each in above]
            found += [(-gains[group, each], group, each - level) for each in below]
        unit = np.eye(self.count, dtype=int)
        return [unit[group] * change for gain, group, change in sorted(found, reverse=True) if gain > 0]

    def _stride(self, move: np.ndarray) -> bool:
        """Make a move if it helps, and then ever longer ones in the same direction."""
        before = self.best
        while self.work < self._budget and self.offer(tuple((self.best + move).clip(0, self.top).tolist())):
            move = 2 * move
        return self.best != before

    def prove(self, budget: int) -> bool:
        """Branch and bound, most promising box first. False if the budget of work runs out."""
        too_few_boxes = self._cost((self.top,)) * _BOXES_PER_GROUP * self.count > budget
        brackets_are_quicker = self.count == 1 and sure_to_suit_sweeps(self.chain, self.chain.size)
        if too_few_boxes or brackets_are_quicker:
            return self._beaten(0) or self._try_all(budget)
        queue = [(0.0, ((0,) * self.count, (self.top,) * self.count), self.optimal_levels.tolist())]
        while queue and not self._beaten(queue[0][0]):
            _, box, guess = heapq.heappop(queue)
            tell_progress(f"checking that no other levels beat those found for {self.title}")
            for part in self._split(box, np.array(guess)):
                budget -= self._cost(part[1])
                if budget < 0:
                    return False
                if part[0] == part[1]:
                    self.offer(part[0])
                else:
                    least_regret, levels = self._relax(part, np.array(guess))
                    heapq.heappush(queue, (least_regret, part, levels.tolist()))
        return True

    def _try_all(self, budget: int) -> bool:
        """For a rule with one level, try or rule out all the others if the budget allows. Say if it did."""
        if self.count > 1:
            return False
        end = self._first_level_ruled_out(budget)
        levels = sorted(range(end), key=lambda level: abs(level - self.best[0]))
        affordable = sum(self._cost((level,)) for level in levels) <= budget
        # Where jobs add unequal amounts to the measure, the regret is ragged, and a climb may stop short.
        ragged = self.measure is not self.chain.layout.load
        for level in levels if affordable else levels[: _NEIGHBOURS * ragged]:
            self.offer((level,))
        return affordable

    def _first_level_ruled_out(self, budget: int) -> int:
        """A level from which one bound on the whole chain rules out all higher ones; or one past the top."""
        whole, best = self._cost((self.top,)), self.best[0]
        costs = [self._cost((level,)) for level in range(self.top + 1)]
        is_costly = (level for level in range(best + 1, self.top + 1) if costs[level] > _COSTLY * whole)
        level = min(next(is_costly, self.top + 1), 2 * best + 2)
        while whole <= budget and sum(costs[level:]) > 2 * whole:
            if self._rules_out(level):
                return level
            level += max(level - best, 2)
        return self.top + 1

    def _rules_out(self, least_level: int) -> bool:
        """Whether one bound shows that no level from this one up can beat the best so far."""
        least = self.table((least_level,))
        free = self.table((self.top,)) & ~least

        def shown(values: Values) -> bool:
            return self._beaten(_regret_bound(self.chain, values.relative, least, free))

        tell_progress(f"checking the levels from {least_level} up for {self.title}")
        start = from_policy(least | free & self.problem.guide)
        with quietly():
            return shown(improve(self.chain, start, free, MAX_ITERATIONS, rough=True, until=shown).values)

    def _reach(self, levels: np.ndarray) -> int:
        """The highest load that a rule with these levels can bring about."""
        layout = self.chain.layout
        return int(layout.load[self.measure < levels.max()].max(initial=0)) + layout.job_load

    def _cost(self, high: Choice) -> int:
        """The work of one bound, in states: two passes below the highest levels, and a fixed overhead."""
        return 2000 + 2 * int(np.searchsorted(self.chain.load, self._reach(np.array(high))))

    def _states_in_reach(self, levels: Choice) -> int:
        return int(np.searchsorted(self.chain.load, self._reach(np.array(levels)), side="right"))

    def _split(self, box: Box, levels: np.ndarray) -> tuple[Box, Box]:
        """Halve the group in which the relaxed optimum's `levels` disagree most."""
        low, high = box
        members = [levels[self.active & (self.groups == group)] for group in range(self.count)]
        spread = [np.ptp(members[group]) if low[group] < high[group] else -1 for group in range(self.count)]
        group = int(np.argmax(spread))
        if spread[group] == 0:
            self.offer(tuple(int(each[0]) for each in members))
        cut = int(np.clip((members[group].min() + members[group].max()) // 2, low[group], high[group] - 1))
        return (low, _with(high, group, cut)), (_with(low, group, cut + 1), high)

    def _relax(self, box: Box, guess: np.ndarray) -> tuple[float, np.ndarray]:
        """A lower bound on the regret of every rule in the box, and the levels that attain it."""
        low, high = (np.array(side)[self.groups] for side in box)
        short = self.chain.truncated(self._reach(high))
        least, most, start = (
            table_from_levels(short, each, self.measure) for each in (low, high, guess.clip(low, high))
        )
        with quietly():
            policy, values, _ = policy_iteration(short, start=from_policy(start), free=most & ~least)
        return -value_from_gain(short, values.gain), self._first_refusals(short, policy, high)

    def _first_refusals(self, chain: Chain, runs: np.ndarray, otherwise: int | np.ndarray) -> np.ndarray:
        """By condition, the least measure at which a policy declines to start a job."""
        declines = self._decides[: chain.shape[0]] & ~runs.reshape(chain.shape)
        return np.where(declines, self.measure[: chain.shape[0], None], otherwise).min(axis=0)


def _regret_bound(chain: Chain, relative: np.ndarray, runs: np.ndarray, free: np.ndarray) -> float:
    """A lower bound on the regret of every policy that acts as `runs` does outside the `free` states.

    No policy gains more per step than the largest Bellman surplus of any `relative` values. So the bound
    holds long before an iteration has converged.
    """
    advantage = advantages(chain, relative)
    surplus = no_effort_residual(chain, relative) + np.where(free, np.maximum(advantage, 0), advantage * runs)
    return -value_from_gain(chain, float((surplus + tie_tolerance(chain, relative)).max()))


def _with(levels: Choice, group: int, level: int) -> Choice:
    return (*levels[:group], level, *levels[group + 1 :])
