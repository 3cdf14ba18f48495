"""Today's code beside an earlier commit's, in one run. Usage: python -m benchmarks.earlier COMMIT [PART...]

The parts are "solving" and "commands". A ratio above 1 means that today's code is faster.
"""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.timing import timed
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

ROOT = Path(__file__).parent.parent
_ROUNDS = 3  # the two sides take turns, and each one's best counts
_SOLVE = """
import json, resource, sys, time
from flowline_baselines import solve
began = time.perf_counter()
value = solve(json.loads(sys.argv[1])).value
print(json.dumps([time.perf_counter() - began, resource.getrusage(0).ru_maxrss / 1024, value]))
"""


class Spent(NamedTuple):
    """What one Python process took, with its children."""

    seconds: float
    processor_seconds: float
    output: str


def _python(source: Path, *arguments: object) -> Spent:
    """Run Python on the packages in the folder `source`."""
    path = os.pathsep.join(str(source / part) for part in ("", "baselines", "agents", "cli"))
    command, options = [sys.executable, *map(str, arguments)], {"PYTHONPATH": path}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, done = timed(
        lambda: subprocess.run(command, cwd=source, env=os.environ | options, capture_output=True, check=True)
    )
    return Spent(
        seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, done.stdout.decode()
    )


def _print_row(work: str, earlier: float, today: float, more: str = "") -> None:
    print(f"{work:42}{earlier:8.3f} s{today:8.3f} s{earlier / today:7.2f}×  {more}", flush=True)


def _lines() -> dict[str, BaseLine]:
    parallel, data = load_line("parallel-two-failures"), ROOT / "tests/data"
    names = ("mini-fab", "mini-fab-dispatch", "two-layers", "three-coats-dispatch", "litho-etch")
    return {
        "mini-fab with max_jobs 7": load_line("mini-fab").updated({"max_jobs": 7}),
        **{name: load_line(name) for name in names},
        "small-fab": load_line(data / "routes/small-fab.toml"),
        "many machines": parallel.updated({"station1.machines": 8, "station2.machines": 10}),
        "many phases": load_line().updated({"station1.phases": 20, "station2.phases": 20, "max_jobs": 62}),
        "a long buffer": load_line().updated({"max_jobs": 6250}),
    }


def _solving(sources: list[Path]) -> None:
    for name, line in _lines().items():
        fields = json.dumps(line.to_dict())
        rounds = [[_python(each, "-c", _SOLVE, fields).output for each in sources] for _ in range(_ROUNDS)]
        then, now = (min(map(json.loads, outputs)) for outputs in zip(*rounds, strict=True))
        if abs(now[2] - then[2]) > 1e-9 * abs(then[2]):
            raise SystemExit(f"{name}: the value was {then[2]}, and is now {now[2]}")
        _print_row(f"solve {name}", then[0], now[0], f"{then[1]:.0f} MiB, and now {now[1]:.0f}")


def _commands(sources: list[Path], scratch: Path) -> None:
    flowline, run, agent = ("-m", "flowline_cli"), scratch / "run", ("--algo=sb3-ppo", "--steps=100k")
    _python(sources[0], *flowline, "train", "mini-fab", *agent, "--out", run)
    for command, given in (("solve", "mini-fab-dispatch"), ("evaluate", run), ("explain", run)):
        rounds = [[_python(each, *flowline, command, given) for each in sources] for _ in range(_ROUNDS)]
        then, now = (min(spent).seconds for spent in zip(*rounds, strict=True))
        _print_row(f"flowline {command} on {'a mini-fab run' if given is run else given}", then, now)
    overheads = []
    for number, source in enumerate(sources):
        out, lines = scratch / f"comparison-{number}", ("three-failures", "two-layers", "mini-fab-dispatch")
        spent = _python(source, *flowline, "compare", *lines, *agent, "--out", out)
        in_runs = sum(json.loads(path.read_bytes())["cpu_seconds"] for path in out.rglob("run.json"))
        overheads.append(spent.processor_seconds - in_runs)
    _print_row("flowline compare, outside its runs", overheads[0], overheads[1], "processor seconds")


def main(commit: str, *parts: str) -> None:
    """Unpack the commit, and time both."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        print(f"{'':42}{commit:>10}{'today':>10}{'ratio':>8}")
        if "solving" in (parts or ["solving"]):
            _solving([Path(folder), ROOT])
        if "commands" in (parts or ["commands"]):
            _commands([Path(folder), ROOT], Path(folder))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
