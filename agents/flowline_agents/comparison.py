"""`compare`: many runs in one folder, which can be resumed and added to."""

import os
from collections.abc import Iterable
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

from flowline_agents.benchmark import Entry, named_lines, with_fitted_buffer
from flowline_agents.comparison_results import Results
from flowline_agents.execution import resuming
from flowline_agents.execution.agents import resolve_agents, settings_of
from flowline_agents.execution.executors import Outcomes, Progress, on_cluster, on_processes
from flowline_agents.execution.job import Job
from flowline_agents.learners.overrides import Overrides
from flowline_agents.reporting.own_files import is_report_file, refuse_changed_files
from flowline_agents.runs.agent import Agent
from flowline_agents.runs.comparison_folder import RunKey, lost_runs, read_manifest, stored_runs
from flowline_agents.runs.differences import difference
from flowline_agents.runs.run_folder import MANIFEST, Run
from flowline_agents.runs.storage import (
    LOCK,
    PARTIAL_PREFIX,
    check_writable,
    sole_writer,
    to_json,
    write_file,
    write_folder,
)
from flowline_agents.training import checked_seed
from flowline_baselines.progress import tell_progress
from flowline_gym import InputError, load_line
from flowline_gym.errors import require_count, require_extra, warn
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike

_IF_LOST = (
    "put its folder back, or run compare again. "
    f'To leave it out for good, delete it from "runs" in {MANIFEST}, and run report'
)


def compare(
    lines: LineLike | Iterable[LineLike] = DEFAULT_LINE,
    agents: Iterable[str | Agent] | None = None,
    *,
    out: str | os.PathLike[str],
    seeds: Iterable[int] = (0,),
    steps: int | None = None,
    information: str | None = None,
    overrides: Overrides | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    fit_buffers: bool = True,
    resume: bool = False,
    on_progress: Progress = lambda title, share: None,
) -> Results:
    """Train each agent on each line with each seed, and write a report that compares them with the optimum.

    Runs already in `out` are kept and reported too, and only the missing ones are done. A run that fails
    is listed in the result's `failures`, and the others go on. If another command is adding to `out`, this
    one waits for it.

    Args:
        lines: one line or several. A key of `LADDER` stands for that group of lines, and "ladder" for the
            whole benchmark.
        agents: names of recipes, such as "sb3-ppo", and your own `Agent`s, which "file.py:name" also gives,
            one or a list. By default those in `overrides`, or else "sb3-ppo" and "sb3-dqn".
        out: the folder for runs and reports.
        seeds: the seeds to train with.
        steps: a budget for every agent, in place of its own.
        information: an information mode for every agent, in place of its own.
        overrides: a file or dict with a table of recipe changes for each agent.
        processes: the number of local processes; by default, one for each core.
        scheduler: the address of a Dask scheduler, to run there instead.
        fit_buffers: whether to put every line through `fit_buffer`. One that is too large always is.
        resume: your word that the stored runs of your own agents are those of the agents as they are now.
            Without it, a folder that has runs under their names is refused.
        on_progress: called with a run's title, or "all runs", and the share of it that is done.

    Returns:
        The `Results` of every run in the folder.
    """
    folder, named = Path(out), named_lines(lines)
    chosen = [agents] if isinstance(agents, str | Agent) else None if agents is None else list(agents)
    stored = stored_runs(folder)
    resuming.refuse_deleted_learners(folder, chosen or (), stored)
    modes = {name: information or entry.information for name, entry in named.items()}
    resolved = {mode: resolve_agents(chosen, overrides, steps, mode) for mode in set(modes.values())}
    if not isinstance(seeds, Iterable) or not (seeds := list(dict.fromkeys(map(checked_seed, seeds)))):
        raise InputError("seeds: must list at least one seed, as range(5) does")
    if processes is not None:
        require_count("processes", processes)
    if scheduler:
        require_extra("cluster", "distributed")
    named = {name: _with_stored_buffer(folder, name, entry, fit_buffers) for name, entry in named.items()}
    resolved = {mode: _with_stored_settings(folder, stored, each) for mode, each in resolved.items()}
    jobs = [
        Job(name, entry.line, agent, settings_of(agent), seed, entry.buffer_note)
        for name, entry in named.items()
        for seed in seeds
        for agent in resolved[modes[name]]
    ]
    _check_folder(folder)
    with sole_writer(folder):
        if missing := _claim(folder, jobs, resume):
            outcomes = (
                on_cluster(missing, scheduler) if scheduler else on_processes(missing, processes, on_progress)
            )
            _store_outcomes(folder, outcomes, len(jobs) - len(missing), len(jobs), on_progress)
        return report(folder)


def report(
    out: str | os.PathLike[str],
    *,
    agents: Iterable[str] | None = None,
    lines: Iterable[str] | None = None,
    export: str | os.PathLike[str] | None = None,
    export_all: bool = False,
) -> Results:
    """Write a comparison's report again from its stored runs. No model is loaded, and torch is not needed.

    A run whose table has changed since it was scored is refused. So is any file that would replace one
    that you wrote or changed. If another command is writing to `out`, this one waits for it.

    Args:
        out: the comparison's folder. If it cannot be written to, only the export is written.
        agents: the agents to show; by default, all. Naming some of ours, as in "published sb3-ppo", leaves
            out our others.
        lines: the lines to show, by their names or their groups' names; by default, all. results.json and
            results.csv always have every agent and every line.
        export: a folder for the files of a paper: the main table, the thresholds, the learning curves, and
            the data behind them.
        export_all: whether to export every other table and plot of the report too.

    Returns:
        The `Results` of the agents and lines that are shown.
    """
    from flowline_agents.reporting.files import write_export, write_report  # Matplotlib is slow to import

    folder = Path(out)
    if export is not None:
        check_writable(Path(export), "export")
    elif export_all:
        raise InputError("export_all: it needs a folder to export to; give one as export")
    read_manifest(folder)  # which refuses any other folder
    writes_report = export is None or os.access(folder, os.W_OK)
    with sole_writer(folder) if writes_report else nullcontext():
        whole = Results.read(folder)
        shown = whole.showing(agents, lines=lines)
        if lost := [key.title for key in lost_runs(folder, whole.runs)]:
            warn(f"out: the report lacks runs that are gone ({'; '.join(lost[:5])}). For each, {_IF_LOST}")
        if writes_report:
            write_report(folder, whole.records, shown.records)
    if export is not None:
        write_export(Path(export), shown.records, everything=export_all)
    return shown


def verify(out: str | os.PathLike[str]) -> list[tuple[Run | RunKey, str | None]]:
    """Score every run of a comparison again from its table. Nothing is written, and nothing is unpickled.

    Args:
        out: the comparison's folder.

    Returns:
        Each `Run`, with how it differs from its record; or with None, if it agrees. A run with memory has
            only an estimate, so only its table's checksum is compared. A run that the comparison lists, and
            that is gone, comes last. It has only its `line_name`, `agent` and `seed`.
    """
    folder = Path(out)
    read_manifest(folder)  # which refuses any other folder
    runs, checked = stored_runs(folder), list[tuple[Run | RunKey, str | None]]()
    for number, run in enumerate(runs, start=1):
        tell_progress(f"checking run {number} of {len(runs)}", first=number == 1)
        try:
            checked.append((run, difference(run, run.evaluate())))
        except InputError as damage:
            checked.append((run, str(damage).removeprefix(f"{run.path}{os.sep}")))
    return [*checked, *((key, f"it is gone; {_IF_LOST}") for key in lost_runs(folder, runs))]


def _store_outcomes(folder: Path, outcomes: Outcomes, done: int, total: int, on_progress: Progress) -> None:
    """Write each run's folder, or note its failure, as it ends. `done` of the `total` had ended before."""
    on_progress("all runs", done / total)
    with closing(outcomes):
        for ended, (job, outcome) in enumerate(outcomes, start=done + 1):
            if not isinstance(outcome, str):
                write_folder(job.key.path_in(folder), outcome)
            _note_outcome(folder, job, outcome if isinstance(outcome, str) else None)
            on_progress(job.title, 1.0)
            on_progress("all runs", ended / total)


def _with_stored_settings(folder: Path, runs: list[Run], agents: list[Agent]) -> list[Agent]:
    """The agents, with any recipe that already has runs in the folder as it was for those."""
    if not (folder / MANIFEST).is_file():
        return agents
    requests = read_manifest(folder)["requests"]
    stored = {run.agent: run.settings for run in runs}
    return [
        resuming.as_stored(each, stored[each.name], requests.get(each.name)) if each.name in stored else each
        for each in agents
    ]


def _note_outcome(folder: Path, job: Job, failure: str | None) -> None:
    """List a run as finished, or as failed until it succeeds."""
    manifest, key = read_manifest(folder), job.key._asdict()
    manifest["runs"] = [run for run in manifest["runs"] if run != key]
    if failure:
        manifest["failures"][job.title] = failure
    else:
        manifest["failures"].pop(job.title, None)
        manifest["runs"].append(key)
    write_file(folder / MANIFEST, to_json(manifest))


def _with_stored_buffer(folder: Path, name: str, entry: Entry, fit: bool) -> Entry:
    """A line keeps the buffer that it has in the folder, so that the comparison can be resumed."""
    manifest = read_manifest(folder) if (folder / MANIFEST).is_file() else {"lines": {}}
    if name in manifest["lines"]:
        stored, note = load_line(manifest["lines"][name]), manifest["buffers"].get(name, "")
        if entry.line == (stored.updated({"max_jobs": None}) if note else stored):
            return Entry(stored, entry.information, note)
    return with_fitted_buffer(entry, fit)


def _check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, or that holds anything but a comparison."""
    check_writable(folder)
    names = [each.name for each in folder.iterdir()] if folder.exists() else []
    if MANIFEST not in names and not all(name.startswith((PARTIAL_PREFIX, LOCK)) for name in names):
        raise InputError(f"out: {folder} holds other files than a comparison's; choose a new or empty folder")
    refuse_changed_files(folder, is_report_file)


def _claim(folder: Path, jobs: list[Job], resume: bool) -> list[Job]:
    """Make sure that the jobs can share the folder with what is in it, and return those still to do."""
    manifest: dict[str, Any] = {"lines": {}, "agents": [], "failures": {}, "buffers": {}, "requests": {}}
    runs, lost = stored_runs(folder), []
    if (folder / MANIFEST).exists():
        manifest, lost = read_manifest(folder), lost_runs(folder, runs)
    done = dict.fromkeys(map(RunKey.of, runs))
    missing = [job for job in jobs if job.key not in done]
    any_seed, any_missing_seed = _one_for_all_seeds(jobs), _one_for_all_seeds(missing)
    for run in runs:
        for job in any_seed:
            resuming.refuse_mixing(folder, job, run, resume=resume)
        for job in any_missing_seed:
            resuming.refuse_other_episodes(folder, job, run)
    manifest["runs"] = [key._asdict() for key in (*done, *lost)]
    manifest["lines"] |= {job.line_name: job.line.to_dict() for job in jobs}
    manifest["buffers"] |= {job.line_name: job.buffer_note for job in jobs}
    manifest["requests"] |= {job.agent.name: resuming.request_of(job.agent) for job in jobs}
    manifest["agents"] = list(dict.fromkeys([*manifest["agents"], *(job.agent.name for job in jobs)]))
    write_file(folder / MANIFEST, to_json(manifest))
    return missing


def _one_for_all_seeds(jobs: list[Job]) -> list[Job]:
    """One job for each line and agent, since its seeds all have the same settings."""
    return list({(job.line_name, job.agent.name): job for job in jobs}.values())
