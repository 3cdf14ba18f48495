"""The paper's theorems, as checks on a solved line and on any policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flowline_baselines.levels import table_from_levels
from flowline_baselines.paper import policy_shape
from flowline_baselines.paper.grid import grid_shape, line_of, two_stations
from flowline_baselines.paper.lemmas import ValueFunction
from flowline_baselines.paper.policy_shape import Check, State
from flowline_baselines.scoring.evaluation import evaluate
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.solution import Solution
from flowline_gym import Line
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike, load_line

_THRESHOLD_FORM = "Threshold form", "each condition has a threshold"
_FINISHES_JOBS = "Finishes jobs", "station 1 never idles in mid-job"
_NESTED = "Nested", "levels fall, and never rise, with the mean time until the machine is up"
FLAT = "flat: the level is the same in every condition"


def check_theorems(solved: Solution | LineLike = DEFAULT_LINE) -> list[Check]:
    """Say which of the paper's claims apply to a line, and whether each holds for its optimum.

    - Theorem I and Lemmas 1 to 4 need one reliable machine feeding one with exponential repairs. I(ii) also
      needs Z(0) ≠ 0, and a lemma needs the phases that it compares.
    - The claim on predictable repair needs the same, with Erlang repairs of equal phase rates.
    - Those on levels in whole jobs need one reliable machine feeding one machine.
    - Theorem II and concavity in n need exponential processing. Bang-bang applies to every line.

    The paper's buffer is unbounded, so only bang-bang applies where `max_jobs` binds. States in which the two
    actions tie never count against a policy. The average criterion is checked on relative values.

    Args:
        solved: a `Solution`, or anything that `load_line` takes. It must have two stations.

    Returns:
        A check for each claim, with its `name`, whether it `applies` and `holds`, and a `witness` state if it
            fails.
    """
    solution = solved if isinstance(solved, Solution) else optimum(load_line(solved))
    two_stations(solution.line, "each theorem")
    chain, line, values = solution.chain, line_of(solution.chain), ValueFunction(solution)
    signs = solution.preference.reshape(grid_shape(chain))

    # Each of these is the reason why a group of claims does not apply, or empty.
    bounded = "needs a buffer that does not bind" if solution.max_jobs_binds else ""
    single = policy_shape.not_one_unreliable_machine(chain) or bounded
    erlang_repair = any(failure.repair_phases > 1 for failure in line.station2.failures)
    section3 = single or ("needs exponential repairs" if erlang_repair else "")
    failing = section3 or ("" if line.station2.failures else "needs failures")
    several = failing or ("" if len(line.station2.failures) > 1 else "needs two failure types")
    phased = "" if line.station1.phases > 1 else "needs phases at station 1"
    section4 = bounded or (
        "" if line.station1.phases == line.station2.phases == 1 else "needs exponential processing"
    )
    equal = erlang_repair and len(set(policy_shape.repair_phase_rates(chain))) == 1
    predictable = single or ("" if equal else "needs Erlang repairs with equal phase rates")

    def check(name: str, claim: str, unless: str, find_witness: Callable[[], State | None]) -> Check:
        return Check(name, claim, False, note=unless) if unless else Check.of(name, claim, find_witness())

    def thresholds() -> State | None:
        return policy_shape.release_above_idle(chain, signs)

    def nested() -> State | None:
        return policy_shape.out_of_order(chain, signs, policy_shape.by_repair_speed)

    return [
        check("Theorem I(i)", "each condition has a threshold", section3, thresholds),
        check(
            "Theorem I(ii)",
            "no level exceeds the all-up level",
            failing or ("needs Z(0) other than 0" if solution.thresholds[0] == 1 else ""),
            lambda: policy_shape.out_of_order(chain, signs, policy_shape.below_all_up),
        ),
        check("Theorem I(iii)", "a slower repair has no higher level", several, nested),
        check(
            "Theorem I(iv)",
            "neither station idles in mid-job",
            section3,
            lambda: policy_shape.idle_in_mid_job(chain, signs) or values.station2_idling(),
        ),
        check(
            "Lemma 1(a)",
            "progress at station 1 never loses value",
            section3 or ("" if line.station1.phases > 2 else "needs 3 phases at station 1"),
            values.station1_progress,
        ),
        check(
            "Lemma 1(b)",
            "progress at station 2 never loses value",
            section3 or ("" if line.station2.phases > 1 else "needs phases at station 2"),
            values.station2_progress,
        ),
        check("Lemma 2(i)", "a phase is worth less behind more work", section3, values.delta_falls_with_work),
        check(
            "Lemma 2(ii)",
            "a phase is worth most when empty",
            section3 or phased,
            values.delta_peaks_when_empty,
        ),
        check(
            "Lemma 3",
            "a phase is worth most when all is up",
            failing or phased,
            lambda: values.delta_ordered(policy_shape.below_all_up),
        ),
        check(
            "Lemma 4",
            "a phase is worth less in a slower repair",
            several or phased,
            lambda: values.delta_ordered(policy_shape.by_repair_speed),
        ),
        check("Bang-bang", "no fractional rate beats the optimum", "", values.fractional_rate_gains),
        check("Predictable repair", "levels follow the phases to go, and never rise", predictable, nested),
        check("Theorem II", "each condition has a threshold in jobs", section4, thresholds),
        check("Concavity", "V is concave in n", section4, values.concave),
        _whole_jobs(solution, single),
    ]


def _whole_jobs(solution: Solution, unless: str) -> Check:
    name, claim = "Whole jobs", "levels in jobs are at most one job from optimal"
    if unless:
        return Check(name, claim, False, note=unless)
    chain, s = solution.chain, solution.chain.layout.job_load
    levels = np.array(solution.thresholds)
    jobs = np.where(levels > 0, (levels - 1 + s // 2) // s + 1, 0)
    rounded = np.maximum((jobs - 1) * s + 1, 0)  # n < jobs, as a level in phases
    wrong = solution.preference == np.where(table_from_levels(chain, rounded), -1, 1)
    far = np.abs(np.arange(grid_shape(chain)[0])[:, None, None] + 0.5 - rounded) > s
    cost = Score.exact(solution, table_from_levels(chain, rounded)).gap
    witness = policy_shape.first_state(chain, wrong.reshape(grid_shape(chain)) & far)
    return Check.of(name, claim, witness, f"releasing while n < {jobs.tolist()} costs {100 * cost:.3g}%")


def check_policy(policy: Any, env: Any = None) -> list[Check]:
    """Say whether a policy has threshold form, finishes its jobs, and is nested by repair speed.

    Only the states that the policy reaches count, and not those in which both actions are optimal. A policy
    with the same level in every condition is not nested, and that check's `note` calls it flat.

    Args:
        policy: a `Score`, or anything that `evaluate` takes.
        env: as for `evaluate`.

    Returns:
        Three checks, each with its `name`, whether it `applies` and `holds`, and a `witness` state if it
            fails.
    """
    score = policy if isinstance(policy, Score) else evaluate(policy, env)
    chain = score.solution.chain
    if not isinstance(chain.line, Line):
        return inapplicable_checks("needs the paper's two stations")
    if score.method != "exact":
        return inapplicable_checks("needs a policy without memory")
    matters = (score.reached & (score.solution.preference != 0)).reshape(grid_shape(chain))
    table = score.table.reshape(grid_shape(chain))
    signs = np.where(table >= 0.5, 1, -1) * matters
    may_idle = table < 1 - 1e-9
    randomised = policy_shape.first_state(chain, matters & (table > 0) & (table < 1))
    return [
        Check.of(
            *_THRESHOLD_FORM,
            randomised or policy_shape.release_above_idle(chain, signs),
        ),
        Check.of(*_FINISHES_JOBS, policy_shape.idle_in_mid_job(chain, np.where(may_idle, -1, 1) * matters)),
        _nesting(score, signs),
    ]


def _nesting(score: Score, signs: np.ndarray) -> Check:
    chain = score.solution.chain
    if reason := policy_shape.not_one_unreliable_machine(chain):
        return Check(*_NESTED, False, note=reason)
    levels = [level for level in score.levels if level is not None]
    if len(levels) < 2:
        return Check(*_NESTED, False, note="needs failures")
    witness = policy_shape.out_of_order(chain, signs, policy_shape.by_time_to_repair)
    if witness is None and len(set(levels)) == 1:
        return Check(*_NESTED, True, holds=False, note=FLAT)
    return Check.of(*_NESTED, witness)


def inapplicable_checks(reason: str) -> list[Check]:
    """`check_policy`'s answer where none of its checks applies."""
    return [
        Check(name, claim, False, note=reason) for name, claim in (_THRESHOLD_FORM, _FINISHES_JOBS, _NESTED)
    ]
