"""Today's code beside an earlier commit's, in one run. Usage: python -m benchmarks.earlier COMMIT [PART...]

The parts are "solving", "commands" and "waits".
A ratio above 1 means that today's code is faster.
"""

import json
import math
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile, mkdtemp
from typing import Any, NamedTuple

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
    peak_mebibytes: float  # of the largest one process
    output: str


def _python(source: Path, *arguments: object) -> Spent:
    """Run Python on the packages in the folder `source`."""
    path = os.pathsep.join(str(source / part) for part in ("", "baselines", "agents", "cli"))
    command, options = [sys.executable, *map(str, arguments)], {"PYTHONPATH": path}
    with TemporaryFile() as output, TemporaryFile() as errors:
        process = subprocess.Popen(
            command, cwd=source, env=os.environ | options, stdout=output, stderr=errors
        )
        seconds, (_, status, usage) = timed(lambda: os.wait4(process.pid, 0))
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{command} failed:\n{errors.read().decode()}")
        return Spent(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output.read().decode())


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


def _waits(sources: list[Path], scratch: Path) -> None:
    """The longest commands on built-in lines, once each, and the same on the default line."""

    def flowline(source: Path, *arguments: object) -> Spent:
        return _python(source, "-m", "flowline_cli", *arguments)

    def print_both(work: str, then: Spent, now: Spent) -> None:
        memory = f"{then.peak_mebibytes:.0f} MiB, and now {now.peak_mebibytes:.0f}"
        _print_row(f"flowline {work}", then.seconds, now.seconds, memory)

    for line in ("three-failures", "mini-fab-dispatch", "litho-etch"):
        train = ("train", line, "--algo=shaped-ppo", "--steps=100k", "--out")
        print_both(f"train {line}", *(flowline(each, *train, mkdtemp(dir=scratch)) for each in sources))
    solves = {}
    for line in ("three-failures", "mini-fab", "litho-etch"):
        then, solves[line] = (flowline(each, "solve", line, "--json") for each in sources)
        if not _same_figures(json.loads(then.output), json.loads(solves[line].output)):
            raise SystemExit(f"solve {line}: its figures have changed")
        print_both(f"solve {line}", then, solves[line])
    print_both("frontier three-failures", *(flowline(each, "frontier") for each in sources))

    for line in ("mini-fab", "litho-etch"):
        _print_multiple(f"flowline frontier {line}", flowline(ROOT, "frontier", line), solves[line], "solve")
    small_fab = ROOT / "tests/data/routes/small-fab.toml"
    alone = _python(ROOT, "-c", _SOLVE, json.dumps(load_line(small_fab).to_dict()))
    _print_multiple("flowline solve small-fab", flowline(ROOT, "solve", small_fab), alone, "only solving")


def _print_multiple(work: str, spent: Spent, beside: Spent, what: str) -> None:
    multiple = spent.seconds / beside.seconds
    print(f"{work:52}{spent.seconds:8.3f} s  {multiple:.2f} times as long as {what}", flush=True)


def _same_figures(then: Any, now: Any) -> bool:
    """Whether today's JSON has all that the earlier one had, to rounding."""
    if isinstance(then, dict):
        return all(key in now and _same_figures(then[key], now[key]) for key in then)
    if isinstance(then, list):
        return len(then) == len(now) and all(map(_same_figures, then, now))
    return math.isclose(then, now, rel_tol=1e-8, abs_tol=1e-9) if isinstance(then, float) else then == now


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
        if "waits" in (parts or ["waits"]):
            _waits([Path(folder), ROOT], Path(folder))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
