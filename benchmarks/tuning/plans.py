"""How much each search does, and on which lines and seeds."""

from pathlib import Path
from typing import NamedTuple

from flowline_agents import LADDER
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

_LINE_FOLDER = Path(__file__).parent / "lines"

# A job leaves these within 50 steps, so a short horizon costs little on them.
SHORT_LINES = ("three-failures", "three-failures-average", "two-layers")
# On these, a perfect learner with a horizon of 50 steps loses to the simple rule. The benchmark has neither.
LONG_LINES = ("heat-treatment", "print-shop-dispatch")


class Plan(NamedTuple):
    """The stages of one search. The defaults screen on the short lines, and finish on all five."""

    screened: int  # trials that train on `screening_lines` only
    promoted: int  # the best of those, which then train on the rest of `lines`
    further: int  # trials that come after them, and train on all of `lines`
    finalists: int  # the best on `lines`, which train again on `final_seeds`
    screening_lines: tuple[str, ...] = SHORT_LINES
    lines: tuple[str, ...] = SHORT_LINES + LONG_LINES
    final_seeds: tuple[int, ...] = (300, 301, 302, 303, 304)
    before_tpe: int = 10  # trials that are guesses, or drawn at random


_TARGETS = ("three-failures-target", "three-stations-target", "two-layers-dispatch-target")
_SHAPED_LINES = ("three-failures", "two-layers", "circuit-boards")  # two stations, a route and a plant
_SHAPED = Plan(
    14, 4, 0, 2, _SHAPED_LINES, (*_SHAPED_LINES, "parallel-two-failures"), (300, 301), before_tpe=6
)
_HIDDEN = LADDER["hidden-types"].lines
_A2C = Plan(40, promoted=0, further=0, finalists=4, lines=SHORT_LINES, final_seeds=(200, 201, 202))
_RECURRENT = _A2C._replace(screened=16, screening_lines=_HIDDEN, lines=_HIDDEN)


def _on_all_lines(trials: int, finalists: int, lines: tuple[str, ...]) -> Plan:
    """A plan that screens nothing out."""
    return Plan(trials, 0, 0, finalists, lines, lines, final_seeds=(300, 301, 302), before_tpe=5)


# By algorithm and budget of steps. The dearer a run, the fewer there are.
PLANS = {
    ("ppo", 100_000): Plan(40, promoted=12, further=24, finalists=4),
    ("ppo", 1_000_000): Plan(40, promoted=12, further=12, finalists=3),
    ("ppo", 10_000_000): Plan(0, promoted=0, further=6, finalists=2, lines=LONG_LINES),
    ("dqn", 100_000): Plan(40, promoted=4, further=8, finalists=2),
    ("dqn", 1_000_000): Plan(40, promoted=6, further=4, finalists=3),
    ("shaped-ppo", 100_000): _SHAPED._replace(screened=30, promoted=6, finalists=3),
    # With no plant: there PPO's seeds differ so widely that they alone would choose the winner.
    ("shaped-ppo", 1_000_000): _on_all_lines(6, 3, (*SHORT_LINES, *_HIDDEN)),
    ("shaped-dqn", 100_000): _SHAPED,
    ("shaped-dqn", 1_000_000): _on_all_lines(7, 2, (*_SHAPED_LINES, "three-failures-average")),
    ("lagrangian-ppo", 1_000_000): _on_all_lines(8, 3, _TARGETS),
    ("a2c", 100_000): _A2C,
    ("a2c", 1_000_000): _A2C,
    ("recurrent-ppo", 100_000): _RECURRENT,
    ("recurrent-ppo", 1_000_000): _RECURRENT,
}


def information_on(name: str) -> str:
    """What an agent sees on the line of this name, which is what the benchmark shows it."""
    return LADDER["hidden-types"].information if name in _HIDDEN else "full"


def tuning_line(name: str) -> BaseLine:
    """The line of this name: one of those that are kept for tuning, or a built-in one."""
    return load_line(_LINE_FOLDER / f"{name}.toml" if name in LONG_LINES else name)
