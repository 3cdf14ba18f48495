"""The states in which a policy loses the most, in the line's own words."""

from typing import NamedTuple

import numpy as np

from flowline_baselines.digits import percent
from flowline_baselines.scoring.score import Score

_NEGLIGIBLE = 5e-4  # of the loss


class Loss(NamedTuple):
    """One state's part in a policy's regret."""

    state: tuple[int, ...]
    place: str  # such as "tool change, 1 phase downstream"
    mistake: str  # such as "idles where the optimum releases"
    share: float  # of the regret
    visits: float  # the state's share of the policy's time

    def __str__(self) -> str:
        return f"{self.place}: {self.mistake}; {percent(self.share)} of the loss"


def worst_states(score: Score, count: int = 5) -> list[Loss]:
    """The states that lose the most, worst first; none for an optimal policy."""
    chain, lost = score.solution.chain, score.regret_by_state
    total = lost.sum()
    losses: list[Loss] = []
    for state in np.argsort(-lost, kind="stable")[:count].tolist():
        if lost[state] > _NEGLIGIBLE * total or (not losses and lost[state] > 0):
            position, j = divmod(state, chain.shape[1])
            place = f"{chain.conditions.label(j)}, {chain.layout.describe(position)}"
            share, visits = float(lost[state] / total), float(score.visits[state])
            losses.append(
                Loss(tuple(chain.states[state].tolist()), place, _mistake(score, state), share, visits)
            )
    return losses


def _mistake(score: Score, state: int) -> str:
    run = "works on" if score.solution.chain.mid_job[state] else "releases"
    should_run = score.solution.preference[state] > 0
    wrong = 1 - score.table[state] if should_run else score.table[state]
    how_often = "" if wrong > 0.995 else f" {percent(wrong)} of the time"
    did, best = ("idles", run) if should_run else (run, "idles")
    return f"{did}{how_often} where the optimum {best}"


def share_from_releasing(score: Score) -> float | None:
    """The share of the regret that comes of running when idling is better; None if there is no regret."""
    lost = score.regret_by_state
    return float(lost[score.solution.preference < 0].sum() / lost.sum()) if lost.any() else None
