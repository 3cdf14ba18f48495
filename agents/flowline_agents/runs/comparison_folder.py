"""A comparison's folder: its manifest, the runs that it holds, and those that it lists and has lost."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from flowline_agents.runs.migrate import current_manifest
from flowline_agents.runs.run_folder import MANIFEST, RECORD, Run, load_run, run_title
from flowline_agents.runs.storage import file_name, read_json
from flowline_gym import InputError

RESULTS_FILE = "results.json"


class RunKey(NamedTuple):
    """What a run is known by, as its record states it. The names of its folders play no part."""

    line_name: str
    agent: str
    seed: int

    @classmethod
    def of(cls, run: Run) -> "RunKey":
        """The key of a stored run."""
        return cls(run.line_name, run.agent, run.seed)

    @property
    def title(self) -> str:
        """The run's name for a reader."""
        return run_title(*self)

    def path_in(self, folder: Path) -> Path:
        """Where a comparison puts the run."""
        return folder / "runs" / file_name(self.line_name) / file_name(self.agent) / f"seed-{self.seed}"


def read_manifest(folder: Path) -> dict[str, Any]:
    """The lines and agents of a comparison, in the order given; its finished runs, and those that failed."""
    if (folder / RECORD).exists():
        raise InputError(
            f"{folder}: is one run, and not a comparison; use flowline evaluate or explain on it"
        )
    return current_manifest(read_json(folder / MANIFEST, ["lines", "agents", "failures"]))


def stored_runs(folder: Path) -> list[Run]:
    """Every finished run in a comparison's folder. Two folders that hold the same run are refused."""
    runs: dict[RunKey, Run] = {}
    for run in map(load_run, sorted(folder.glob("runs/*/*/seed-*"))):
        first = runs.setdefault(key := RunKey.of(run), run)
        if first is not run:
            raise InputError(
                f"out: {first.path} and {run.path} both hold the run of {key.title}; "
                f"move the copy out of {folder / 'runs'}"
            )
    return list(runs.values())


def lost_runs(folder: Path, stored: Sequence[Run]) -> list[RunKey]:
    """The runs that the manifest or the last report lists, and that are not among those `stored`."""
    listed = [RunKey(**run) for run in read_manifest(folder)["runs"]]
    with suppress(InputError):  # the report can be made again, so it may be absent
        lines = read_json(folder / RESULTS_FILE, ["lines"])["lines"]
        with suppress(KeyError, TypeError):  # or damaged
            agents = [(line["name"], agent) for line in lines for agent in line["agents"]]
            listed += [
                RunKey(line, agent["name"], run["seed"]) for line, agent in agents for run in agent["runs"]
            ]
    found = set(map(RunKey.of, stored))
    return [key for key in dict.fromkeys(listed) if key not in found]
