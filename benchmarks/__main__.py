"""Print every measurement as Markdown. Arguments choose parts: envs, solvers, plants, scale, extras."""

import os
import platform
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from itertools import chain

from benchmarks.timing import Ratio, Solved

PARTS = ("envs", "solvers", "plants", "scale", "extras")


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


def main(parts: list[str]) -> None:
    """Run the chosen parts."""
    from benchmarks import envs, scale, solvers  # not at the top, or every fresh process would load torch

    if not set(parts) <= set(PARTS):
        raise SystemExit(f"parts: choose from {', '.join(PARTS)}")
    packages = ("numpy", "scipy", "gymnasium", "stable-baselines3", "jax", "gymnax", "quantecon", "mdpsolver")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", end=", ")
    print(", ".join(f"{name} {metadata.version(name)}" for name in packages))
    measures = ["states", "time", "peak memory", "relative error bound"]
    if "envs" in parts:
        _print_ratios(envs.ratios())
        print(f"\nThe env takes {envs.share_of_training():.1%} of PPO's training time.")
    if "solvers" in parts:
        _print_ratios(solvers.ratios())
    if "plants" in parts:
        rows = ([name, *_cells(ours), f"{alone:.3g} s", peer] for name, ours, alone, peer in solvers.plants())
        _print_table(["line", *measures, "solving alone", "fastest peer that is right"], rows)
    if "scale" in parts:
        _print_table(["what grows", *measures], ([name, *_cells(solved)] for name, solved in scale.rows()))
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
