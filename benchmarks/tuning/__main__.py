"""Run the searches that are not finished, and write the winners to the library agents' settings.

Usage: python -m benchmarks.tuning
"""

import json
import multiprocessing
import os
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import optuna

from benchmarks.tuning.plans import PLANS
from benchmarks.tuning.search import Search

FILE = Path(__file__).parents[2] / "agents/flowline_agents/learners/library/tuned.toml"
SEARCHES = [Search(algorithm, steps) for algorithm, steps in PLANS]
_HEADER = """# The library agents' settings for each budget of steps, as `make tune` chose them.
# `sb3` holds arguments of the library's class, and train_ppo.py and train_dqn.py show where the others go.
format_version = 1
"""


def settings_file() -> str:
    """The text of tuned.toml. A search that is not finished leaves its table as it is."""
    shipped, tables = tomllib.loads(FILE.read_text(encoding="utf-8")), []
    for search in SEARCHES:
        agent, winner = search.agent, search.winner()
        if settings := winner["settings"] if winner else shipped[agent].get(str(search.steps)):
            tables.append(_table(f"{agent}.{search.steps}", settings))
    return "\n".join([_HEADER, *tables])


def _table(name: str, settings: dict[str, Any]) -> str:
    flat = {key: value for key, value in settings.items() if key != "sb3"}
    flat |= {f"sb3.{key}": value for key, value in settings["sb3"].items()}
    return f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in flat.items())


def _run(search: Search) -> str:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search.run()
    importances = optuna.importance.get_param_importances(
        search.study(search.trials(), search.plan.lines),
        evaluator=optuna.importance.PedAnovaImportanceEvaluator(),
    )
    ranked = ", ".join(f"{name} {share:.0%}" for name, share in importances.items())
    return f"{search.agent} at {search.steps:,} steps. What mattered: {ranked}"


def main() -> None:
    """One search on each core, the longest first."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for summary in pool.map(_run, sorted(SEARCHES, key=lambda search: -search.steps)):
            print(summary, flush=True)
    FILE.write_text(settings_file(), encoding="utf-8")


if __name__ == "__main__":
    from benchmarks.tuning.__main__ import main as importable_main  # spawned workers find `_run` by name

    importable_main()
