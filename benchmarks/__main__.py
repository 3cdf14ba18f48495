"""Print every measurement as Markdown. Arguments choose parts: envs, solvers, plants, scale, extras."""

import os
import platform
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from itertools import chain
from typing import TYPE_CHECKING

from benchmarks.timing import Ratio, Solved

if TYPE_CHECKING:
    from benchmarks.solvers import Race

PARTS = ("envs", "solvers", "plants", "scale", "extras")
_MEASURES = ("states", "time", "peak memory", "relative error bound")


def _print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print()
    for row in chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(row), "|", flush=True)


def _print_ratios(ratios: Iterable[Ratio]) -> None:
    rows = (
        [
            each.work,
            f"{each.ours:.3g} s",
            each.peer_name,
            f"{each.peer:.3g} s",
            f"{each.peer / each.ours:.3g}×",
        ]
        for each in ratios
    )
    _print_table(["work", "ours", "peer", "peer's time", "ratio"], rows)


def _cells(solved: Solved) -> list[str]:
    return [
        f"{solved.states:,}",
        f"{solved.seconds:.2f} s",
        f"{solved.mebibytes:.0f} MiB",
        f"{solved.error_bound / solved.value:.0e}",
    ]


def _print_races(races: Iterable["Race"], limit: float) -> None:
    def row(race: "Race") -> list[str]:
        rival = [f"none within {limit} s", "–", f"over {limit / race.alone:.0f}×"]
        if race.peer:
            peer, seconds = race.peer
            rival = [str(peer), f"{seconds:.3g} s", f"{seconds / race.alone:.3g}×"]
        return [race.name, *_cells(race.whole), f"{race.alone:.3g} s", *rival]

    _print_table(["line", *_MEASURES, "solving alone", "fastest peer", "its time", "ratio"], map(row, races))


def main(parts: list[str]) -> None:
    """Run the chosen parts."""
    from benchmarks import envs, scale, solvers  # not at the top, or every fresh process would load torch

    if not set(parts) <= set(PARTS):
        raise SystemExit(f"parts: choose from {', '.join(PARTS)}")
    packages = ("numpy", "scipy", "gymnasium", "stable-baselines3", "jax", "gymnax", "quantecon", "mdpsolver")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", end=", ")
    print(", ".join(f"{name} {metadata.version(name)}" for name in packages))
    if "envs" in parts:
        _print_ratios(envs.ratios())
        print(f"\nThe env takes {envs.share_of_training():.1%} of PPO's training time.")
    if "solvers" in parts:
        _print_races(solvers.lines(), solvers.LIMIT)
        _print_ratios([solvers.scoring()])
    if "plants" in parts:
        _print_races(solvers.plants(), solvers.LIMIT)
    if "scale" in parts:
        _print_table(["what grows", *_MEASURES], ([name, *_cells(solved)] for name, solved in scale.rows()))
    if "extras" in parts:
        rows = (
            [each.work, each.peer_name, f"{each.ours / each.peer:.2g}"]
            for each in chain(envs.extras(), solvers.extras())
        )
        _print_table(["work", "beside", "times as long"], rows)
        share = envs.table_bytes("mini-fab-dispatch") / envs.table_bytes("mini-fab")
        print(f"\nThe env's tables for mini-fab-dispatch take {share:.2f} of the memory of mini-fab's.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
