"""Doing one run: training, scoring, and the files that result."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache, partial
from importlib import metadata
from typing import Any

import archspec.cpu

from flowline_agents.execution.agents import check_suits
from flowline_agents.execution.earlier_data import learned_from_more
from flowline_agents.learners.registry import CUSTOM, from_stored
from flowline_agents.runs.agent import Agent
from flowline_agents.runs.comparison_folder import RunKey
from flowline_agents.runs.critic import HAS_MEMORY, NO_MODEL, check_run_critic
from flowline_agents.runs.curve import CURVE, curve_file
from flowline_agents.runs.run_folder import (
    ESTIMATED_POLICY,
    POLICY,
    RECORD,
    table_columns,
    track_of,
)
from flowline_agents.runs.saved_model import is_sb3_model, model_files
from flowline_agents.runs.storage import file_checksum, numbers_to_csv, to_json
from flowline_agents.runs.trial import Finished, Trial, finish
from flowline_baselines import Score, check_policy
from flowline_baselines.rules.baseline_policies import simple_rule
from flowline_baselines.scoring.policy.training import note_scoring, policy_in_env
from flowline_baselines.scoring.policy.training_check import with_known_masking
from flowline_baselines.scoring.score import relative_score
from flowline_baselines.solvers.methods import PackedOptimum, optimum
from flowline_gym import __version__
from flowline_gym.audit.usage import UNWATCHED, Record, recording, scoring
from flowline_gym.chain.size import check_scoring_size
from flowline_gym.errors import warn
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
    solved: PackedOptimum | None = field(default=None, compare=False, repr=False)  # if it is already known

    def __post_init__(self) -> None:
        check_scoring_size(self.line)
        check_suits(self.agent, self.line)
        if self.line.min_throughput and not self.solved:
            optimum(self.line)  # this refuses a target that max_jobs puts out of reach

    @property
    def key(self) -> RunKey:
        """The line, agent and seed that identify the job's run."""
        return RunKey(self.line_name, self.agent.name, self.seed)

    @property
    def title(self) -> str:
        """The run's name in progress bars and errors."""
        return self.key.title


def with_optima(jobs: Sequence[Job]) -> list[Job]:
    """The jobs with their lines' solutions, each found once here, and not again in every worker."""
    solved = {line: PackedOptimum.of(optimum(line)) for line in dict.fromkeys(job.line for job in jobs)}
    return [replace(job, solved=solved[job.line]) for job in jobs]


@lru_cache(maxsize=256)
def simple_rules_regret(line: BaseLine) -> tuple[float, float]:
    """The regret of a line's simple rule, and the optimum's error bound. The search may take a while."""
    with scoring():
        solution = optimum(line)
        return simple_rule(solution)[1].regret, solution.error_bound


def completed(job: Job, files: dict[str, bytes]) -> dict[str, bytes]:
    """Finish a run's files by adding `information_captured`.

    It needs the simple rule, which is found once a line.
    """
    record = json.loads(files[RECORD])
    captured = relative_score(record.pop("regret"), *simple_rules_regret(job.line))
    record["score"]["information_captured"] = captured
    return files | {RECORD: to_json(record)}


def execute(job: Job, on_progress: Callable[[float], object]) -> dict[str, bytes]:
    """Train and score, and return the files of the run folder, for `completed` to finish."""
    if job.solved:
        job.solved.hand_over()
    with recording(job.line) as record:
        trial = Trial(job.line, job.seed, job.settings, on_progress, record.steps)
        began = time.process_time()
        returned = job.agent.train(trial)
        seconds = time.process_time() - began
        finished = finish(trial, returned)
        usage = _usage(record, finished, job)
        files, of_model = _model_files_and_fields(finished, job)
    score = finished.score
    files[CURVE] = curve_file(finished.curve)
    files[POLICY if score.method == "exact" else ESTIMATED_POLICY] = table = _policy_file(score)
    files[RECORD] = to_json(
        {
            "line_name": job.line_name,
            "line": job.line.to_dict(),
            "buffer": job.buffer_note or None,
            "agent": job.agent.name,
            "seed": job.seed,
            **usage,
            "settings": job.settings,
            "training_gamma": _extra("its discount", lambda: _training_gamma(job, finished.policy), None),
            "versions": {"flowline-gym": __version__}
            | _extra("its versions", lambda: _versions(finished), {}),
            "processor": _extra("its processor", _processor, None),
            "cpu_seconds": round(seconds - finished.scoring_seconds, 1),
            "score": score.to_dict(without=["information_captured"]),
            "regret": score.regret,
            "table_checksum": file_checksum(table),
            "checks": [asdict(check) for check in _extra("its shape", lambda: check_policy(score), [])],
            **of_model,
        }
    )
    return files


def _extra(what: str, find: Callable[[], Any], unknown: Any) -> Any:
    """Call `find` for an optional part of a run's record. If that fails, warn and return `unknown`."""
    try:
        return find()
    except Exception as error:
        warn(f"train: the run is kept, but {what} could not be recorded ({type(error).__name__}: {error})")
        return unknown


def _versions(finished: Finished) -> dict[str, str]:
    packages = ["numpy", "gymnasium"]
    if is_sb3_model(finished.policy):
        packages += ["stable-baselines3", "torch"]
    if type(finished.policy).__module__.startswith("sb3_contrib."):
        packages.append("sb3-contrib")
    return {name: metadata.version(name) for name in packages}


def _processor() -> str:
    """The processor's name, such as "AMD EPYC (zen3)". A seed's result and a run's time both depend on it."""
    return f"{archspec.cpu.brand_string() or 'unknown'} ({archspec.cpu.host()})"


def _training_gamma(job: Job, policy: Any) -> float | None:
    """The discount that the run trained with; None where nothing shows it."""
    if job.settings["algorithm"] != CUSTOM:
        return from_stored(job.settings).training_gamma(job.line)
    if is_sb3_model(policy) and hasattr(policy, "gamma"):
        return float(policy.gamma)
    return job.settings.get("gamma")


def _usage(record: Record, finished: Finished, job: Job) -> dict[str, Any]:
    """What the run did with its envs, as run.json holds it."""
    uses, steps = record.uses(), record.steps()
    regret = record.total(finished.score.solution.losses)
    users_model = is_sb3_model(finished.policy) and job.settings["algorithm"] == CUSTOM
    if (
        steps is not None
        and users_model
        and _extra("its count of steps", partial(learned_from_more, finished.policy, steps), True)
    ):
        uses, steps, regret = [*uses, UNWATCHED], None, None  # it learned from steps that no env here made
    if job.agent.simulator:
        uses = [*uses, "is declared a simulator agent"]
    rewards = {job.settings.get("reward", "expected"), *record.rewards()}
    return {
        "reward": next(each for each in ("shaped", "sampled", "expected") if each in rewards),
        "track": track_of(uses),
        "simulator_uses": uses,
        "steps_taken": steps,
        "learning_regret": regret,
    }


def _model_files_and_fields(finished: Finished, job: Job) -> tuple[dict[str, bytes], dict[str, Any]]:
    """The files of an SB3 model, and what run.json says of it."""
    model, env = finished.policy, finished.env
    if not is_sb3_model(model):
        return {}, {"model_note": None, "training_masks": None, "critic": None, "no_critic": NO_MODEL}
    masked = _extra(
        "its use of masks", lambda: with_known_masking(policy_in_env(model, env)).training.masked, None
    )
    note_scoring(model, deterministic=job.settings.get("deterministic", True), masked=masked)
    files, model_note = model_files(model, env, job.settings)
    critic: dict[str, Any] | str = HAS_MEMORY
    if finished.score.method == "exact":
        check = partial(check_run_critic, model, env, job.settings, job.line)
        critic = _extra("its critic's check", check, "the check failed when the run ended")
    return files, {
        "model_note": model_note,
        "training_masks": masked,
        "critic": None if isinstance(critic, str) else critic,
        "no_critic": critic if isinstance(critic, str) else None,
    }


def _policy_file(score: Score) -> bytes:
    chain = score.solution.chain
    columns = [*chain.states.T, *score.table.reshape(chain.size, -1).T]
    return numbers_to_csv([*chain.state_names, *table_columns(chain)], columns)
