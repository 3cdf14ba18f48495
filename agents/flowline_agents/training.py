"""`train`: one run, written to a folder."""

import os
from pathlib import Path

from flowline_agents.benchmark import Entry, with_fitted_buffer
from flowline_agents.execution.agents import resolve_agents, settings_of
from flowline_agents.execution.executors import Progress, on_processes
from flowline_agents.execution.job import Job
from flowline_agents.learners.overrides import Overrides
from flowline_agents.runs.agent import Agent
from flowline_agents.runs.run_folder import Run, load_run
from flowline_agents.runs.storage import check_writable, write_folder
from flowline_gym import InputError, load_line
from flowline_gym.errors import require_count
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike, line_name


class TrainingError(RuntimeError):
    """A run failed. The message has its traceback."""


def checked_seed(seed: int) -> int:
    """A seed that NumPy and torch both take."""
    require_count("seed", seed, least=0)
    if seed >= 2**32:
        raise InputError(f"seed: must be below 2**32, not {seed}")
    return int(seed)


def train(
    line: LineLike = DEFAULT_LINE,
    agent: str | Agent = "sb3-ppo",
    *,
    out: str | os.PathLike[str],
    seed: int = 0,
    steps: int | None = None,
    information: str | None = None,
    overrides: Overrides | None = None,
    fit_buffers: bool = True,
    on_progress: Progress = lambda title, share: None,
) -> Run:
    """Train one agent on one line, score it, and write its run folder.

    Args:
        line: anything that `load_line` takes.
        agent: the name of a recipe, such as "sb3-ppo", or your own `Agent`.
        out: the run's folder, which must be new or empty.
        seed: for the agent and its envs.
        steps: a budget in place of the agent's own.
        information: an information mode in place of the agent's own.
        overrides: a file or dict with a table of recipe changes for the agent.
        fit_buffers: whether to put the line through `fit_buffer`. One that is too large always is.
        on_progress: called with the run's title and the share of it that is done.

    Returns:
        The finished `Run`. If training fails, `TrainingError` is raised and nothing is written.
    """
    entry, folder = Entry(load_line(line)), Path(out)
    resolved, *others = resolve_agents([agent], overrides, steps, information)
    if others:
        raise InputError(f"algo: {agent} is a list of {1 + len(others)} agents; use compare to train them")
    seed = checked_seed(seed)
    check_writable(folder)
    if folder.exists() and any(folder.iterdir()):
        raise InputError(
            f"out: {folder} already exists and is not empty; choose another folder, or delete it"
        )
    entry = with_fitted_buffer(entry, fit_buffers)
    job = Job(line_name(line), entry.line, resolved, settings_of(resolved), seed, entry.buffer_note)
    ((_, outcome),) = on_processes([job], 1, on_progress)
    if isinstance(outcome, str):
        raise TrainingError(f"{job.title}: {outcome}")
    write_folder(folder, outcome)
    return load_run(folder)
