"""The states in which a policy loses the most, in the line's own words."""

from typing import Any, NamedTuple, cast

import numpy as np

from flowline_baselines.digits import percent
from flowline_baselines.scoring.score import Score
from flowline_baselines.solvers.policy_values import policy_mean

RELEASES, IDLES = "running where the optimum idles", "idling where the optimum runs"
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
    total = lost.sum() + score.off_target_regret
    losses: list[Loss] = []
    for state in np.argsort(-lost, kind="stable")[:count].tolist():
        if lost[state] > _NEGLIGIBLE * total or (
            not losses and lost[state] > 1e-12 * score.off_target_regret
        ):
            place = chain.describe(state)
            share, visits = float(lost[state] / total), float(score.visits[state])
            losses.append(
                Loss(tuple(chain.states[state].tolist()), place, _mistake(score, state), share, visits)
            )
    return losses


def _mistake(score: Score, state: int) -> str:
    if score.table.ndim == 2:
        return _wrong_steps(score, state)
    run = "works on" if score.solution.chain.mid_job[state] else "releases"
    should_run = score.solution.preference[state] > 0
    wrong = 1 - score.table[state] if should_run else score.table[state]
    how_often = "" if wrong > 0.995 else f" {percent(wrong)} of the time"
    did, best = ("idles", run) if should_run else (run, "idles")
    return f"{did}{how_often} where the optimum {best}"


def _wrong_steps(score: Score, state: int) -> str:
    """Words for how the costliest action in a state shares out the machines, beside how the optimum does."""
    solution, chain = score.solution, cast(Any, score.solution.chain)
    taken = int((score.table[state] * solution.losses[state]).argmax())
    efforts = chain.choices.efforts[chain.choices.situations[state]]
    extra = efforts[taken] - efforts[solution.best_actions[state]]

    def deeds(more: np.ndarray) -> str:
        steps = np.array(chain.layout.controlled_steps)[more].tolist()
        said = [f"serves step {step + 1}" if step else "releases" for step in steps]
        return " and ".join(said) or "holds back"

    chance = score.table[state] @ (efforts == efforts[taken]).all(axis=1)
    how_often = "" if chance > 0.995 else f" {percent(chance)} of the time"
    return f"{deeds(extra > 0)}{how_often} where the optimum {deeds(extra < 0)}"


def loss_by_decision(score: Score) -> dict[str, np.ndarray]:
    """Split `regret_by_state` by kind of decision, such as release or order of service. The parts sum to it.

    With two actions they are the two ways to be wrong. With more, they are release and each shared station's
    order. Q is a sum over stations, so each one's loss stands alone. At the first, release is charged what
    the best order would still lose, given whether step 1 gets a machine.
    """
    solution, lost = score.solution, score.regret_by_state
    if score.table.ndim == 1:
        return {RELEASES: lost * (solution.preference < 0), IDLES: lost * (solution.preference > 0)}
    orders: Any = solution.chain.choices
    weights, parts = score.table * (solution.losses > 0), {}
    for station in dict.fromkeys(orders.stations):
        added = orders.by_action(solution.gains * np.equal(orders.stations, station))
        best = added.max(axis=1, keepdims=True)
        if station == orders.stations[0]:
            releases = orders.efforts[orders.situations, :, 0] > 0
            ceilings = (
                added.max(axis=1, keepdims=True, where=side, initial=-np.inf)
                for side in (releases, ~releases)
            )
            ceiling = np.where(releases, *ceilings)
            parts["release"], best = policy_mean(weights, best - ceiling), ceiling
        if orders.stations.count(station) > 1:
            parts[f"order at {solution.chain.conditions.names[station]}"] = policy_mean(weights, best - added)
    total = sum(parts.values())
    return {name: lost * part / np.where(total, total, 1) for name, part in parts.items()}


def loss_shares(score: Score) -> dict[str, float]:
    """Each kind of decision's share of the regret; empty if there is none.

    Missing a target is one more kind.
    """
    parts = {name: float(part.sum()) for name, part in loss_by_decision(score).items()}
    if score.solution.price is not None:
        parts["missing the target" if score.shortfall else "passing the target"] = score.off_target_regret
    total = sum(parts.values())
    return {name: part / total for name, part in parts.items() if total}
