"""Drawing one setting of a trial."""

from typing import Any

from optuna import Trial

Settings = dict[str, Any]

HIDDEN_FRAMES = 8  # not searched: no tuning line of the agents that take it hides anything


def power_of_two(trial: Trial, name: str, least: int, most: int) -> int:
    """Searched by its exponent, so that the sampler knows which sizes are neighbours."""
    return 2 ** trial.suggest_int(f"log2_{name}", least.bit_length() - 1, most.bit_length() - 1)


def logarithmic(trial: Trial, name: str, least: float, most: float) -> float:
    """Rounded before it is tried, so that the settings that users copy are short."""
    return float(f"{trial.suggest_float(name, least, most, log=True):.2g}")


def discount(trial: Trial, shortest: int, longest: int) -> float:
    """Searched by its horizon, in steps: the discount is 1 − 1 / horizon."""
    return round(1 - 1 / logarithmic(trial, "horizon", shortest, longest), 4)
