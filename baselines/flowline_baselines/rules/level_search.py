"""The best threshold policy among those that cannot tell some conditions apart.

A local search finds a good policy, and branch and bound then proves it best or finds a better one. The
bound for a box of levels is the optimum of a controller that sees everything, but must release below the
box and must not above it. Nothing assumes that value is unimodal in the level.
"""

import heapq
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from flowline_baselines.levels import Levels, can_release, starts, table_from_levels, top_level
from flowline_baselines.policies import ThresholdPolicy
from flowline_baselines.solvers.policy_iteration import policy_iteration
from flowline_baselines.solvers.policy_values import headline, policy_values
from flowline_baselines.solvers.solution import Solution, solve
from flowline_gym.catalog import DEFAULT_LINE, LineLike, load_line
from flowline_gym.chain import Chain
from flowline_gym.line import Line

Box = tuple[tuple[int, ...], tuple[int, ...]]  # the least and greatest level of each group of conditions

# Branch and bound gives up after this much work, as `_Search._cost` counts it.
_BUDGET = {"none": 3_000_000, "status": 10_000_000}


@dataclass(frozen=True)
class BestThresholds:
    """The best threshold policy under some information."""

    line: Line
    levels: Levels  # by condition j
    value: float
    proven: bool  # False if the line was too large to rule out every other choice of levels

    @property
    def level(self) -> int:
        """The level when all machines are up: a static policy's only one."""
        return self.levels[0] or 0

    @property
    def policy(self) -> ThresholdPolicy:
        """The policy, to run or to score."""
        return ThresholdPolicy(self.line, self.levels)


@lru_cache(maxsize=4)
def optimum(line: Line) -> Solution:
    """A recent solution, shared by everything that scores policies on one line."""
    return solve(line)


def best_static(line: LineLike = DEFAULT_LINE) -> BestThresholds:
    """The best single level, which ignores failures."""
    return _best(load_line(line), "none")


def best_status(line: LineLike = DEFAULT_LINE) -> BestThresholds:
    """The best levels that depend only on how many machines are up at each station."""
    return _best(load_line(line), "status")


def level_value(chain: Chain, levels: np.ndarray) -> float:
    """The value of a threshold policy, from the states that it can reach."""
    short = chain.head(int(levels.max()) + chain.layout.job_load)
    return float(headline(short, *policy_values(short, table_from_levels(short, levels)))[0])


@lru_cache(maxsize=64)
def _best(line: Line, information: str) -> BestThresholds:
    search = _Search(optimum(line), information)
    guesses = [search.optimal_guess]
    if information == "status":
        guesses.append((best_static(line).level,) * len(search.optimal_guess))
    search.climb(max(guesses, key=search.value))
    proven = search.prove(_BUDGET[information])
    by_condition = np.array(search.best)[search.groups].tolist()
    up = search.active
    levels = tuple(level if working else None for level, working in zip(by_condition, up, strict=True))
    return BestThresholds(line, levels, search.value(search.best), proven)


class _Search:
    def __init__(self, solution: Solution, information: str) -> None:
        self.chain = solution.chain
        self.top = top_level(self.chain)
        self.active = can_release(self.chain)
        visible = self.chain.conditions.visible(information)
        self.groups = np.where(self.active, visible, 0)  # levels mean nothing while station 1 is down
        self.optimal_levels = np.array([level or 0 for level in solution.thresholds])
        self.optimal_value = solution.value
        self.optimal_guess = tuple(self.optimal_levels[np.unique(self.groups, return_index=True)[1]].tolist())
        self.best = self.optimal_guess
        self.margin = 1e-10 * abs(solution.value) + 1e-13 * np.abs(self.chain.rewards[:, 0]).max()
        self.value = cache(lambda levels: level_value(self.chain, np.array(levels)[self.groups]))

    def offer(self, levels: tuple[int, ...]) -> bool:
        """Keep `levels` if they beat the best so far."""
        better = self.value(levels) > self.value(self.best) + self.margin
        if better:
            self.best = levels
        return better

    def beaten(self, bound: float) -> bool:
        """Whether nothing with this upper bound can beat the best so far."""
        return bool(bound <= self.value(self.best) + self.margin)

    def climb(self, levels: tuple[int, ...]) -> None:
        """Move one level at a time, in steps that halve, while that helps."""
        self.best = levels
        step = max(max(levels) // 8, 1)
        while step and not self.beaten(self.optimal_value):
            moved = False
            for group in range(len(levels)):
                for change in (-step, step):
                    while self.offer(
                        _with(self.best, group, min(max(self.best[group] + change, 0), self.top))
                    ):
                        moved = True
            if not moved or len(levels) == 1:
                step //= 2

    def prove(self, budget: int) -> bool:
        """Branch and bound, most promising box first. False if the budget runs out."""
        count = len(self.best)
        if self._cost(self.optimal_levels) > budget / 100:  # too few boxes could be tried to prove anything
            return self.beaten(self.optimal_value)
        queue = [(-self.optimal_value, ((0,) * count, (self.top,) * count), self.optimal_levels.tolist())]
        while queue and not self.beaten(-queue[0][0]):
            _, box, guess = heapq.heappop(queue)
            for part in self._split(box, np.array(guess)):
                budget -= self._cost(np.array(guess))
                if budget < 0:
                    return False
                if part[0] == part[1]:
                    self.offer(part[0])
                else:
                    bound, levels = self._relax(part, np.array(guess))
                    heapq.heappush(queue, (-bound, part, levels.tolist()))
        return True

    def _cost(self, levels: np.ndarray) -> int:
        """The work of one bound, in states: three passes below the levels, and a fixed overhead."""
        return 2000 + 3 * int(np.searchsorted(self.chain.load, levels.max(), side="right"))

    def _split(self, box: Box, levels: np.ndarray) -> tuple[Box, Box]:
        """Halve the group in which the relaxed optimum's `levels` disagree most."""
        low, high = box
        members = [levels[self.active & (self.groups == group)] for group in range(len(low))]
        spread = [np.ptp(members[group]) if low[group] < high[group] else -1 for group in range(len(low))]
        group = int(np.argmax(spread))
        if spread[group] == 0:
            self.offer(tuple(int(each[0]) for each in members))
        cut = int(np.clip((members[group].min() + members[group].max()) // 2, low[group], high[group] - 1))
        return (low, _with(high, group, cut)), (_with(low, group, cut + 1), high)

    def _relax(self, box: Box, guess: np.ndarray) -> tuple[float, np.ndarray]:
        """An upper bound on the value of every policy in the box, and the levels that attain it."""
        low, high = (np.array(side)[self.groups] for side in box)
        short = self.chain.head(int(high.max()) + self.chain.layout.job_load)
        free = table_from_levels(short, high) & ~table_from_levels(short, low)
        start = table_from_levels(short, guess.clip(low, high))
        policy, gain, values, _ = policy_iteration(short, start=start, free=free, grow=False)
        return float(headline(short, gain, values)[0]), np.minimum(starts(short, policy).sum(axis=0), high)


def _with(levels: tuple[int, ...], group: int, level: int) -> tuple[int, ...]:
    return (*levels[:group], level, *levels[group + 1 :])
