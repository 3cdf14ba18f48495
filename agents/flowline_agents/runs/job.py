"""Doing one run: training, scoring, and the files that result."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any

from flowline_agents.runs.agent import Agent, check_suits
from flowline_agents.runs.earlier_data import learned_from_more
from flowline_agents.runs.processor import processor_name
from flowline_agents.runs.run_folder import ESTIMATED_POLICY, POLICY, levels_text, table_columns, track_of
from flowline_agents.runs.saved_model import MODEL, is_sb3_model, model_files, zipped
from flowline_agents.runs.storage import numbers_to_csv, to_csv, to_json
from flowline_agents.runs.stored_settings import CUSTOM, from_stored, saves_model_alone
from flowline_agents.runs.trial import Finished, Point, Trial, finish
from flowline_baselines import Score, check_policy
from flowline_baselines.scoring.inspection import learned_under_masks
from flowline_baselines.scoring.subject import subject_of
from flowline_baselines.solvers.methods import optimum
from flowline_gym import __version__
from flowline_gym.chain.size import check_scoring_size
from flowline_gym.envs.usage import UNWATCHED, Record, recording
from flowline_gym.lines.base_line import BaseLine


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run. It names no file, so it can run on any machine."""

    line_name: str
    line: BaseLine
    agent: Agent
    settings: dict[str, Any]
    seed: int
    buffer_note: str = ""  # why the line has another `max_jobs` than the one given

    def __post_init__(self) -> None:
        check_scoring_size(self.line)
        check_suits(self.agent, self.line)
        if self.line.min_throughput:
            optimum(self.line)  # this refuses a target that max_jobs puts out of reach

    @property
    def title(self) -> str:
        """The run's name in progress bars and errors."""
        return f"{self.line_name}, {self.agent.name}, seed {self.seed}"


def execute(job: Job, on_progress: Callable[[float], object]) -> dict[str, bytes]:
    """Train and score, and return the files of the run folder."""
    with recording(job.line) as record:
        trial = Trial(job.line, job.seed, job.settings, on_progress, record.steps)
        began = time.process_time()
        returned = job.agent.train(trial)
        seconds = time.process_time() - began
        finished = finish(trial, returned)
        usage = _usage(record, finished, job)
        masked = (
            learned_under_masks(subject_of(finished.policy, finished.env))
            if is_sb3_model(finished.policy)
            else None
        )
        files, model_note = _model_files(finished, job)
    score = finished.score
    files["curve.csv"] = _curve_file(finished.curve)
    files[POLICY if score.method == "exact" else ESTIMATED_POLICY] = _policy_file(score)
    packages = ["numpy", "gymnasium", *["stable-baselines3", "torch"] * is_sb3_model(finished.policy)]
    packages += ["sb3-contrib"] * type(finished.policy).__module__.startswith("sb3_contrib.")
    files["run.json"] = to_json(
        {
            "line_name": job.line_name,
            "line": job.line.to_dict(),
            "buffer": job.buffer_note or None,
            "agent": job.agent.name,
            "seed": job.seed,
            **usage,
            "model_note": model_note,
            "settings": job.settings,
            "training_gamma": _training_gamma(job, finished.policy),
            "training_masks": masked,
            "versions": {"flowline-gym": __version__} | {name: metadata.version(name) for name in packages},
            "processor": processor_name(),
            "cpu_seconds": round(seconds - finished.scoring_seconds, 1),
            "score": score.to_dict(),
            "checks": [asdict(check) for check in check_policy(score)],
        }
    )
    return files


def _training_gamma(job: Job, policy: Any) -> float | None:
    """The discount that the run trained with; None where nothing shows it."""
    if job.settings["algorithm"] != CUSTOM:
        return from_stored(job.settings).training_gamma(job.line)
    return float(policy.gamma) if is_sb3_model(policy) else job.settings.get("gamma")


def _usage(record: Record, finished: Finished, job: Job) -> dict[str, Any]:
    """What the run did with its envs, as run.json holds it."""
    uses, steps = record.uses(), record.steps()
    regret = record.total(finished.score.solution.losses)
    users_model = is_sb3_model(finished.policy) and job.settings["algorithm"] == CUSTOM
    if steps is not None and users_model and learned_from_more(finished.policy, steps):
        uses, steps, regret = [*uses, UNWATCHED], None, None  # it learned from steps that no env here made
    uses += ["is declared a simulator agent"] * job.agent.simulator
    return {
        "reward": "shaped" if "shaped" in record.rewards() else job.settings.get("reward", "expected"),
        "track": track_of(uses),
        "simulator_uses": uses,
        "steps_taken": steps,
        "learning_regret": regret,
    }


def _model_files(finished: Finished, job: Job) -> tuple[dict[str, bytes], str | None]:
    if not is_sb3_model(finished.policy):
        return {}, None
    if saves_model_alone(job.settings):
        return {MODEL: zipped(finished.policy)}, None
    return model_files(finished.policy, finished.env)


def _curve_file(curve: list[Point]) -> bytes:
    """A row for each point. Only a line with a target has the throughput and the work in progress."""
    columns = [name for name in Point._fields if getattr(curve[-1], name) is not None]
    rows = (point._asdict() | {"levels": levels_text(point.levels)} for point in curve)
    return to_csv(columns, ([row[name] for name in columns] for row in rows))


def _policy_file(score: Score) -> bytes:
    chain = score.solution.chain
    columns = [*chain.states.T, *score.table.reshape(chain.size, -1).T]
    return numbers_to_csv([*chain.state_names, *table_columns(chain)], columns)
