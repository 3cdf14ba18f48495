"""`analyse`: a line's optimum with all that `flowline solve` says of it, in one result."""

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any, NamedTuple

from flowline_baselines.digits import percent
from flowline_baselines.paper.frontier import Operating, operating_point
from flowline_baselines.paper.policy_shape import Check
from flowline_baselines.paper.theorems import check_policy, check_theorems
from flowline_baselines.rules.baseline_policies import Rule, simple_rule
from flowline_baselines.rules.orders import OPTIMAL_RELEASE, with_best_conwip, with_optimal_release
from flowline_baselines.rules.shop_floor import Conwip, ShopFloor, WholeJobRule, shop_floor_rules
from flowline_baselines.scoring.score import Score, cost_gap_of, gap_of
from flowline_baselines.solvers.hidden import HiddenSolution
from flowline_baselines.solvers.methods import solve_fitted
from flowline_baselines.solvers.solution import Solution
from flowline_baselines.solvers.target import OutOfReachError
from flowline_baselines.solving import solve_hidden
from flowline_gym import Line, load_line
from flowline_gym.chain.conditions import INFORMATION
from flowline_gym.errors import require_choice
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike

_LARGE = 100_000  # states; past this, a second process saves more time than it takes to start
_FORKED: list[Solution] = []  # in that process, the solution that it inherited


class RuleScore(NamedTuple):
    """A simple rule at its best level, beside the optimum."""

    name: str
    level: int | None  # None where the release is optimal
    proven: bool  # False if the line was too large to rule out every other level
    value: float
    gap: float
    cost_gap: float | None


class BufferCheck(NamedTuple):
    """Whether `max_jobs` holds the optimum back."""

    binds: bool
    larger_max_jobs: int | None  # the larger buffer that was solved, if it binds and one could be built
    larger_value: float | None
    notes: list[str]  # the solution's warnings, with what that buffer gains


class Analysis:
    """A line's optimum, and the figures that go with it. Each is computed when it is first read.

    Attributes:
        solution: the optimum with full information.
        hidden: the optimum under the hidden information that was asked for; otherwise None.
    """

    def __init__(self, line: LineLike, method: str, information: str, parallel: bool) -> None:
        require_choice("information", information, INFORMATION)
        self._line, self.information = load_line(line), information
        self.solution: Solution = solve_fitted(self._line, method)
        self.hidden: HiddenSolution | None = (
            None if information == "full" else solve_hidden(self.solution, information)
        )
        self._check_buffer: Callable[[], BufferCheck] = partial(_check_buffer, self.solution)
        if parallel and sys.platform == "linux" and self.solution.chain.size > _LARGE:
            # A forked process shares the solution without copying it. Threads would wait for SciPy's lock.
            fork = multiprocessing.get_context("fork")
            pool = ProcessPoolExecutor(1, fork, initializer=_FORKED.append, initargs=(self.solution,))
            self._check_buffer = pool.submit(_check_forked_buffer).result
            pool.shutdown(wait=False)

    @cached_property
    def buffer(self) -> BufferCheck:
        """Whether `max_jobs` binds, the optimum with a larger one, and the `notes` for a reader."""
        return self._check_buffer()

    @cached_property
    def operating_point(self) -> Operating | None:
        """With a target: the optimum's throughput, inventory and levels, and where it acts at random."""
        if self.solution.price is None:
            return None
        return operating_point(self.solution.line, self.solution.policy.table)

    @cached_property
    def inventory_for_one_percent_more(self) -> float | None:
        """With a target: the least inventory at 1.01 times it. None if that is out of the line's reach."""
        higher = 1.01 * (self._line.min_throughput or 0)
        if not 0 < higher < self._line.capacity * (1 - 1e-9):
            return None
        try:
            return -solve_fitted(self._line.with_target(higher)).value
        except OutOfReachError:
            return None

    @cached_property
    def simple_rule(self) -> RuleScore:
        """The best single level; with dispatching, in the best of four orders of service."""
        return self._scored(*simple_rule(self.solution))

    @cached_property
    def dispatch_rules(self) -> list[RuleScore]:
        """With dispatching: last step first under optimal release, and each order at its best level."""
        if not self.solution.line.dispatches:
            return []
        rules = {OPTIMAL_RELEASE: with_optimal_release(self.solution), **with_best_conwip(self.solution)}
        return [self._scored(name, rule) for name, rule in rules.items()]

    @property
    def dispatching_worth(self) -> float | None:
        """With dispatching: the gap of last step first, however well jobs are released."""
        return self.dispatch_rules[0].gap if self.dispatch_rules else None

    @property
    def release_worth(self) -> float | None:
        """With dispatching: how much more of the optimum that order loses at its best single level."""
        rules = self.dispatch_rules
        return max(rules[1].gap - rules[0].gap, 0) if rules else None

    @cached_property
    def shop_floor(self) -> ShopFloor | None:
        """The best rule found in whole jobs, and the best with one limit. None if all tried miss a target."""
        line = self.solution.line
        if self.solution.chain.layout.job_load > 1 or self.solution.price is not None:
            return shop_floor_rules(self.solution)
        # The simple rule here counts whole jobs, and so is already the best with one limit.
        name, rule = simple_rule(self.solution)
        order = name if line.dispatches else None
        return shop_floor_rules(self.solution, Conwip(order, self.simple_rule.level or 0, rule.regret))

    @cached_property
    def theorems(self) -> list[Check]:
        """`check_theorems`, on two stations that are judged by profit. Otherwise there are none."""
        applies = isinstance(self.solution.line, Line) and self.solution.price is None
        return check_theorems(self.solution) if applies else []

    @cached_property
    def nesting(self) -> Check:
        """Whether the optimal levels are nested by repair speed, as `check_policy` decides it."""
        *_, nested = check_policy(Score.of_optimum(self.solution))
        return nested

    @property
    def hidden_gap(self) -> float | None:
        """With hidden information: the share of the full optimum that hiding it costs."""
        return self.gap_of(max(self.solution.value - self.hidden.value, 0)) if self.hidden else None

    def gap_of(self, regret: float) -> float:
        """The gap of a rule that loses `regret`."""
        return gap_of(self.solution, regret)

    def _scored(self, name: str, rule: Rule) -> RuleScore:
        gaps = self.gap_of(rule.regret), cost_gap_of(self.solution, rule.regret)
        return RuleScore(name, getattr(rule, "level", None), rule.proven, rule.value, *gaps)

    def to_dict(self) -> dict[str, Any]:
        """Every figure as plain data, which is what `flowline solve --json` prints."""
        solution, line = self.solution, self.solution.line
        size = {
            "states": solution.chain.size,
            "uniformization_rate": line.uniformization_rate,
            "gamma": line.gamma,
            "max_jobs": line.max_jobs,
            "buffer": solution.buffer_note or None,
        }
        if self.hidden:
            return self._hidden_fields(self.hidden) | size
        rules = self._rule_fields()  # before the buffer, which another process may still be checking
        rows = zip(
            solution.conditions, solution.chain.conditions.up.tolist(), solution.thresholds, strict=True
        )
        larger = {"max_jobs": self.buffer.larger_max_jobs, "value": self.buffer.larger_value}
        return {
            "value": solution.value,
            "error_bound": solution.error_bound,
            "method": solution.method,
            **size,
            "max_jobs_binds": self.buffer.binds,
            "larger_buffer": larger if self.buffer.larger_max_jobs else None,
            "threshold_form": solution.threshold_form,
            "thresholds": [{"condition": label, "up": up, "level": level} for label, up, level in rows],
            **self._target_fields(),
            **rules,
            "theorems": [asdict(check) for check in self.theorems],
            "notes": self.buffer.notes,
        }

    def _hidden_fields(self, hidden: HiddenSolution) -> dict[str, Any]:
        rate = self.solution.line.uniformization_rate
        return {
            **{key: getattr(hidden, key) for key in ("value", "error_bound", "lower_bound", "upper_bound")},
            "information": self.information,
            "full_information_value": self.solution.value,
            "up_level": hidden.up_level,
            "down_levels": [
                {"steps": steps, "time": steps / rate, "level": level} for steps, level in hidden.down_levels
            ],
        }

    def _target_fields(self) -> dict[str, Any]:
        if not (point := self.operating_point):
            return {}
        return {
            "min_throughput": self.solution.line.min_throughput,
            "price": self.solution.price,
            "inventory_for_one_percent_more": self.inventory_for_one_percent_more,
            "throughput": point.throughput,
            "work_in_progress": point.work_in_progress,
            "randomised_state": point.randomised_state,
            "release_probability": point.release_probability,
            "levels_are_the_policy": point.levels_are_the_policy,
        }

    def _rule_fields(self) -> dict[str, Any]:
        def plain(rule: WholeJobRule) -> dict[str, Any]:
            fields = {key: value for key, value in rule._asdict().items() if key != "regret"}
            return {**fields, "value": self.solution.value - rule.regret, "gap": self.gap_of(rule.regret)}

        floor = self.shop_floor
        fields = {
            "whole_job_rule": floor and plain(floor.by_failure),
            "conwip": floor and plain(floor.conwip),
        }
        if not self.dispatch_rules:
            static = {key: value for key, value in self.simple_rule._asdict().items() if key != "name"}
            return {"static": static, **fields}
        return {
            "actions": self.solution.line.action_meanings,
            "simple_rule": self.simple_rule.name,
            "rules": [rule._asdict() for rule in self.dispatch_rules],
            **fields,
        }


def analyse(
    line: LineLike = DEFAULT_LINE,
    method: str = "policy_iteration",
    *,
    information: str = "full",
    parallel: bool = False,
) -> Analysis:
    """Solve a line, for all that `flowline solve` shows: the rules, the check of the buffer, the theorems.

    Args:
        line: anything that `load_line` takes. It is put through `fit_buffer`.
        method: as for `solve`, as is `information`.
        parallel: whether a large line's buffer may be checked in a forked process meanwhile. That is done
            only on Linux, and is not safe beside threads, such as JAX's.

    Returns:
        An `Analysis`.
    """
    return Analysis(line, method, information, parallel)


def _check_forked_buffer() -> BufferCheck:
    return _check_buffer(_FORKED[0])


def _check_buffer(solution: Solution) -> BufferCheck:
    notes, larger = solution.warnings, solution.larger if solution.max_jobs_binds else None
    if larger is None:
        return BufferCheck(solution.max_jobs_binds, None, None, notes)
    if solution.price is not None:  # `larger` is at the same price, and not at the same target
        larger = solve_fitted(larger.line)
        saved, doubt = larger.value - solution.value, larger.error_bound + solution.error_bound
        amount = (
            f"{saved:.3g} ({percent(saved / -solution.value)})" if saved > doubt else "too little to tell"
        )
        notes[0] += f" With max_jobs = {larger.line.max_jobs:,}, the inventory would fall by {amount}."
    return BufferCheck(True, larger.line.max_jobs, larger.value, notes)
