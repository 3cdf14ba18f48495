"""Finding a `max_jobs` that suffices, for a line whose default is far larger than it needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from weakref import WeakValueDictionary

from flowline_baselines.levels import top_level
from flowline_baselines.solvers.policy_iteration import Optimum, extended, policy_iteration
from flowline_baselines.solvers.solution import Solution, certified, solve_from
from flowline_baselines.solvers.target import OutOfReachError, solve_target
from flowline_gym import InputError
from flowline_gym.chain import build_chain
from flowline_gym.chain.size import check_size, within_limit
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import LineLike, load_line
from flowline_gym.wording import counted

_FIRST = 20
_MODEST = 200  # a default up to this is kept, if its states are within the limit
_NEGLIGIBLE = 1e-9  # of the value
_CHEAP_STATES = 50_000  # up to this size, go on looking for a buffer that does not bind at all
_FOUND: "WeakValueDictionary[BaseLine, Solution]" = WeakValueDictionary()  # by the line with its buffer


def fit_buffer(line: LineLike, explain: Callable[[str], object] | None = None) -> BaseLine:
    """The line with a `max_jobs` that suffices, in place of a default that is needlessly large.

    The buffer doubles until it is twice the highest optimal level. Where it still binds, but only in states
    that almost never occur, it is enough that doubling it moves the value by under 1e-9 of itself.

    The commands, `analyse`, `sweep`, `train` and `compare` call this for you. `solve` does so only where the
    default has too many states, and an env never does.

    Args:
        line: anything that `load_line` takes.
        explain: a function, such as `print`, that is told which buffer was chosen and why.

    Returns:
        The line with that buffer. One that sets `max_jobs`, or has a modest default, comes back as it is.
    """
    line = load_line(line)
    found = fitted(line)
    if found and explain:
        explain(found.buffer_note)
    return found.line if found else line


@lru_cache(maxsize=2)
def fitted(line: BaseLine) -> Solution | None:
    """The optimum on `fit_buffer`'s line; None where the line is best left as it is."""
    if line.given_max_jobs or (line.max_jobs <= _MODEST and within_limit(line)):
        return None
    jobs, smaller = _FIRST, None
    while jobs < line.max_jobs and within_limit(sized := line.updated({"max_jobs": jobs})):
        solution = _solve(sized, smaller)
        if solution and (found := _if_sufficient(line, solution, smaller)):
            _FOUND[found.line] = found
            return found
        jobs, smaller = 2 * jobs, solution
    try:
        check_size(line)
    except InputError as error:
        tried = f". No buffer within the limit was found to suffice; the largest tried was {jobs // 2}"
        raise InputError(str(error).partition(". ")[0] + (tried if smaller else "")) from None
    return None


def already_fitted(line: BaseLine) -> Solution | None:
    """The optimum of a line that `fit_buffer` has just returned, which need not be solved again."""
    return _FOUND.get(line)


def _solve(line: BaseLine, smaller: Solution | None) -> Solution | None:
    """The optimum; None if the buffer is too small for the line's target."""
    chain = build_chain(line)
    if line.min_throughput:
        try:
            return solve_target(chain, line.min_throughput)
        except OutOfReachError:
            return None
    if smaller:
        return solve_from(chain, extended(Optimum(smaller.best_actions, smaller.values), chain))
    _, values, iterations = policy_iteration(chain)
    return certified(chain, values, "policy_iteration", iterations)


def _if_sufficient(line: BaseLine, solution: Solution, smaller: Solution | None) -> Solution | None:
    """`solution` or the `smaller` one before it, with a note, if its buffer suffices; otherwise None."""

    def chose(kept: Solution, why: str) -> Solution:
        default = format(line.max_jobs, "," if line.max_jobs < 1e12 else ".0e")
        return replace(
            kept, buffer_note=f"Using max_jobs = {kept.line.max_jobs:,}, not the default {default}: {why}."
        )

    most_jobs = -(-solution.highest_level // solution.chain.layout.job_load)
    unbound = f"it does not bind, as the highest level is {counted(most_jobs, 'job')}"
    if 2 * solution.highest_level <= top_level(solution.chain):
        return chose(solution, unbound)
    binds = solution.highest_level >= top_level(solution.chain)
    doubled = line.updated({"max_jobs": 2 * solution.line.max_jobs})
    cheap = solution.chain.size < _CHEAP_STATES and within_limit(doubled)
    if smaller is None or cheap:
        return None
    if not binds and not within_limit(doubled):
        return chose(solution, unbound)
    moved = abs(solution.value - smaller.value)
    if binds and moved < _NEGLIGIBLE * abs(solution.value):
        share = max(moved, solution.error_bound) / abs(solution.value)
        why = (
            "it binds only in states that almost never occur, "
            f"and doubling it moves the value by {share:.0e} of itself at most"
        )
        kept = chose(smaller, why)
        vars(kept)["larger"] = solution  # the cached property would solve this again
        return kept
    return None
