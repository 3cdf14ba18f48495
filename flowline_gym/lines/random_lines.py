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

    One reliable machine feeds one unreliable one, and the profit is 10. Ranges are log-uniform.

    - The holding cost is 0.4 to 0.8, and the discount rate is 0, 0.02 or 0.05.
    - Station 1 has a rate of 0.9 to 1.4, and 1 or 2 phases.
    - Station 2 has a rate of 1, up to 3 phases, and a failure rate of 0.06 to 0.15.
    - The slow failure has a share of 0.15 to 0.35, and a repair rate of 0.03 to 0.06. The middling one has
      0.2 to 0.35, and 0.12 to 0.3. The quick one has the rest, and 0.7 to 2.

    Over seeds 0 to 199, the simple rule loses from 0.9% to 12%, with a median of 3.0%.

    Args:
        seed: gives the same line in every release.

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
