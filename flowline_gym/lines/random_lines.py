"""Lines that nobody tuned on. The distribution is fixed: a seed gives the same line in every release."""

import hashlib

from flowline_gym.errors import require_count
from flowline_gym.lines.line import Line


def hashed_uniform(name: str) -> float:
    """A number in [0, 1) from a hash, which no library's change of generator can move."""
    digest = hashlib.sha256(f"flowline {name}".encode()).digest()
    return int.from_bytes(digest[:6], "big") / 2**48


def random_line(seed: int) -> Line:
    """Draw a two-station line with quick and slow failures, so that it pays to know which has struck.

    Args:
        seed: gives the same line in every release. docs/model.md has the distribution.

    Returns:
        The `Line`.
    """
    require_count("seed", seed, least=0)

    def uniform(name: str) -> float:
        return hashed_uniform(f"{int(seed)} {name}")

    def between(name: str, low: float, high: float) -> float:
        """Log-uniform, to three digits."""
        return float(f"{low * (high / low) ** uniform(name):.3g}")

    def one_of(name: str, *choices: float) -> float:
        return choices[int(uniform(name) * len(choices))]

    slow, middling = between("slow share", 0.15, 0.35), between("middling share", 0.2, 0.35)
    return Line(
        profit=10,
        holding_cost=between("holding cost", 0.4, 0.8),
        discount_rate=one_of("discount rate", 0, 0.02, 0.05),
        station1={
            "processing_rate": between("station 1 rate", 0.9, 1.4),
            "phases": one_of("station 1 phases", 1, 2),
        },
        station2={
            "processing_rate": 1,
            "phases": one_of("station 2 phases", 1, 2, 3),
            "failure_rate": between("failure rate", 0.06, 0.15),
            "failures": [
                {
                    "name": "quick",
                    "probability": round(1 - slow - middling, 3),
                    "repair_rate": between("quick", 0.7, 2),
                },
                {"name": "middling", "probability": middling, "repair_rate": between("middling", 0.12, 0.3)},
                {"name": "slow", "probability": slow, "repair_rate": between("slow", 0.03, 0.06)},
            ],
        },
    )
