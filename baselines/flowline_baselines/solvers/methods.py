"""The optimum with full information, by any of the three methods."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

from flowline_baselines.solvers.buffer import already_fitted, fitted
from flowline_baselines.solvers.policy_iteration import Optimum, policy_iteration
from flowline_baselines.solvers.policy_values import Values
from flowline_baselines.solvers.solution import Solution, certified
from flowline_baselines.solvers.target import solve_target
from flowline_baselines.solvers.tradeoff import at_prices
from flowline_baselines.solvers.value_iteration import value_iteration
from flowline_gym.audit.usage import note_use
from flowline_gym.chain import Chain, build_chain
from flowline_gym.chain.size import within_limit
from flowline_gym.errors import require_choice, require_count
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import LineLike, load_line

METHODS = ("policy_iteration", "value_iteration", "linear_program")


def solve_full(
    line: LineLike, method: str = "policy_iteration", max_iterations: int | None = None
) -> Solution:
    """The optimum, with `fit_buffer`'s `max_jobs` only if the default is too large."""
    require_choice("method", method, METHODS)
    if max_iterations is not None:
        require_count("max_iterations", max_iterations)
    line = load_line(line)
    if within_limit(line):
        return _solve(line, method, max_iterations)
    return solve_fitted(line, method, max_iterations)


def solve_fitted(
    line: BaseLine, method: str = "policy_iteration", max_iterations: int | None = None
) -> Solution:
    """The optimum with `fit_buffer`'s `max_jobs`, even where the default could be built."""
    require_choice("method", method, METHODS)
    found = fitted(line)
    if found is None:
        return _solve(line, method, max_iterations)
    if method == found.method and max_iterations is None:
        return found
    return replace(_solve(found.line, method, max_iterations), buffer_note=found.buffer_note)


def optimum(line: BaseLine) -> Solution:
    """A line's solution, cached so that everything which scores policies on the line shares it."""
    note_use("solves the model")
    return _recent(line)


@lru_cache(maxsize=4)
def _recent(line: BaseLine) -> Solution:
    if line in _HANDED_OVER:
        return _HANDED_OVER.pop(line).unpacked()
    return already_fitted(line) or solve_full(line)


class PackedOptimum(NamedTuple):
    """A solution without its chain, small enough to send to another process."""

    line: BaseLine
    values: Values
    fields: dict[str, Any]

    @classmethod
    def of(cls, solution: Solution) -> "PackedOptimum":
        """Pack a solution."""
        names = ("value", "error_bound", "method", "iterations", "price", "target_table")
        return cls(solution.line, solution.values, {name: getattr(solution, name) for name in names})

    def hand_over(self) -> None:
        """Let `optimum` take this solution, and so spare this process the search for it."""
        _HANDED_OVER.clear()
        _HANDED_OVER[self.line] = self

    def unpacked(self) -> Solution:
        """The solution again."""
        chain, price = build_chain(self.line), self.fields["price"]
        priced = chain if price is None else at_prices(chain, price)
        return replace(certified(priced, self.values, "", 0), **self.fields)


_HANDED_OVER: dict[BaseLine, PackedOptimum] = {}


def _solve(line: BaseLine, method: str, max_iterations: int | None) -> Solution:
    chain, solve = build_chain(line), partial(_by_method, method, max_iterations)
    return solve_target(chain, line.min_throughput, solve) if line.min_throughput else solve(chain, None)


def _by_method(method: str, max_iterations: int | None, chain: Chain, guess: Optimum | None) -> Solution:
    limit = () if max_iterations is None else (max_iterations,)  # each method has its own default
    if method == "policy_iteration":
        _, values, iterations = policy_iteration(chain, *limit, start=guess)
    elif method == "value_iteration":
        values, iterations = value_iteration(chain, *limit)
    else:
        # scipy.optimize is slow to import.
        from flowline_baselines.solvers.linear_program import linear_program

        values, iterations = linear_program(chain, *limit)
    return certified(chain, values, method, iterations)
