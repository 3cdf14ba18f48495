"""Print every measurement as Markdown. Arguments choose parts: envs, solvers, scale."""

import os
import platform
import sys
from collections.abc import Iterable
from importlib import metadata

from benchmarks import envs, scale, solvers
from benchmarks.timing import Ratio

PARTS = ("envs", "solvers", "scale")


def _print_ratios(ratios: Iterable[Ratio]) -> None:
    print("\n| work | ours | peer | peer's time | ratio | target |\n| --- | --- | --- | --- | --- | --- |")
    for each in ratios:
        ratio = each.peer / each.ours
        target = f"{each.target:g}×{'' if ratio >= each.target else ', missed'}" if each.target else "none"
        times = f"{each.ours:.3g} s | {each.peer_name} | {each.peer:.3g} s"
        print(f"| {each.work} | {times} | {ratio:.1f}× | {target} |", flush=True)


def main(parts: list[str]) -> None:
    """Run the chosen parts."""
    if not set(parts) <= set(PARTS):
        raise SystemExit(f"parts: choose from {', '.join(PARTS)}")
    packages = ("numpy", "scipy", "gymnasium", "stable-baselines3", "quantecon", "mdpsolver")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", end=", ")
    print(", ".join(f"{name} {metadata.version(name)}" for name in packages))
    if "solvers" in parts:
        _print_ratios(solvers.ratios())
    if "envs" in parts:
        _print_ratios(envs.ratios())
        print(f"\nThe env takes {envs.share_of_training():.1%} of PPO's training time (target: under 10%).")
    if "scale" in parts:
        print("\n| what grows | states | time | peak memory | error bound |\n| --- | --- | --- | --- | --- |")
        for direction, states, seconds, memory, bound in scale.rows():
            print(
                f"| {direction} | {states:,} | {seconds:.2f} s | {memory:.0f} MiB | {bound:.0e} |", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
