"""`solve`: the optimum of a line, with full or with hidden information."""

from typing import Literal, overload

from flowline_baselines.rules.baseline_policies import simple_rule
from flowline_baselines.solvers.hidden import HiddenSolution, hidden_optimum
from flowline_baselines.solvers.methods import solve_full
from flowline_baselines.solvers.solution import Solution
from flowline_gym import InputError
from flowline_gym.chain.conditions import INFORMATION
from flowline_gym.errors import require_choice
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike


class OptimumNotKnownError(InputError):
    """The optimum under hidden information is not known for this line. Its bounds are."""

    def __init__(
        self, message: str, lower_bound: float = float("-inf"), upper_bound: float = float("inf")
    ) -> None:
        super().__init__(message)
        self.lower_bound, self.upper_bound = lower_bound, upper_bound


@overload
def solve(
    line: LineLike = ...,
    method: str = ...,
    *,
    max_iterations: int | None = ...,
    information: Literal["full"] = ...,
) -> Solution: ...


@overload
def solve(
    line: LineLike = ...,
    method: str = ...,
    *,
    max_iterations: int | None = ...,
    information: Literal["status", "none"],
) -> HiddenSolution: ...


def solve(
    line: LineLike = DEFAULT_LINE,
    method: str = "policy_iteration",
    *,
    max_iterations: int | None = None,
    information: str = "full",
) -> Solution | HiddenSolution:
    """Find the optimum over all policies.

    Args:
        line: anything that `load_line` takes. If its default `max_jobs` gives too many states, `fit_buffer`'s
            is used, and the solution's `warnings` say so.
        method: "policy_iteration", "value_iteration" or "linear_program". The last is for up to some
            thousands of states. On a plant, the last two can be very slow, or raise `ConvergenceError`.
        max_iterations: the method's limit, past which it raises `ConvergenceError`.
        information: "full"; or "status", where the controller sees only up or down, and remembers everything.
            Where that optimum is not known, `OptimumNotKnownError` gives the bounds that are.

    Returns:
        A `Solution`, which on a line with `min_throughput` is the constrained optimum; or,
        with hidden information, a `HiddenSolution`. Its `value` lies between `lower_bound` and `upper_bound`.
        A job starts below `up_level` while the machine is up, and `down_levels` has pairs of (steps down,
        level) for a stop in which station 1 idles. Its `policy.predict` takes and returns a memory.
    """
    require_choice("information", information, INFORMATION)
    full = solve_full(line, method, max_iterations)
    return full if information == "full" else solve_hidden(full, information)


def solve_hidden(full: Solution, information: str) -> HiddenSolution:
    """The optimum under hidden information, given that under full information."""
    found = hidden_optimum(full, information)
    if found and found.known:
        return found
    lower, upper = simple_rule(full, information)[1].value, full.value
    why = 'it is solved only for information="status", with one reliable machine feeding one unreliable one'
    if full.line.dispatches:
        why = 'it is not solved with dispatch = true; use information="full"'
    if full.line.min_throughput:
        why = 'it is not solved with min_throughput; use information="full"'
    sources = "the simple rule, and the optimum with full information"
    if found:
        lower, upper = max(lower, found.lower_bound), min(upper, found.upper_bound)
        why, sources = "its stops last for too many steps to follow", "the nearest bounds that fit in memory"
    raise OptimumNotKnownError(
        f'information: the optimum with "{information}" is not known for this line, as {why}. '
        f"It lies between {lower:.9g} and {upper:.9g}: {sources}",
        lower,
        upper,
    )
