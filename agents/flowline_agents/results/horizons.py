"""What an agent's discount costs by itself: the gap of a perfect learner that trains with it."""

from functools import lru_cache

from flowline_agents.results.records import Horizon, Scale
from flowline_baselines import best_for_discount
from flowline_gym.lines.base_line import BaseLine

# Discounts to suggest, in turn. They look 20, 50, 100, 200, 500... steps ahead.
_SUGGESTED = [round(1 - 1 / (digit * 10**power), 12) for power in range(1, 8) for digit in (2, 5, 10)]


def horizon_of(line: BaseLine, gamma: float | None, reward: str, scale: Scale) -> Horizon | None:
    """A perfect learner's gaps on a run's `reward` at its `gamma`, if that is known and is too short."""
    if gamma is None or not _is_short(line, gamma):
        return None

    def loses(horizon: Horizon) -> bool:
        return horizon.gap > scale.rule_gap * (1 + 1e-6) + 2 * scale.precision

    horizon = _perfect_learner(line, gamma, reward)
    if not loses(horizon):
        return horizon
    longer = (
        _perfect_learner(line, each, reward) for each in _SUGGESTED if each > gamma and _is_short(line, each)
    )
    own_discount = Horizon(gamma=line.gamma, gap=0.0, cost_gap=0.0)
    enough = next((each for each in longer if not loses(each)), own_discount)
    return horizon.model_copy(update={"longer": enough})


def _is_short(line: BaseLine, gamma: float) -> bool:
    """Whether a discount is below the line's by more than rounding.

    With a target, a learner's multiplier makes up for its discount, so no perfect learner is defined.
    """
    return not line.min_throughput and 1 - gamma > line.one_minus_gamma * (1 + 1e-4) + 1e-12


@lru_cache(maxsize=64)
def _perfect_learner(line: BaseLine, gamma: float, reward: str) -> Horizon:
    score = best_for_discount(line, gamma, reward)
    return Horizon(gamma=gamma, gap=score.gap, cost_gap=score.cost_gap)
