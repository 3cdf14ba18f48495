"""Doing one run: training, scoring, and the files that result."""

import io
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any

from flowline_agents.learning.settings import Recipe
from flowline_agents.learning.trial import Point, Trial, finish
from flowline_agents.runs.agent import Agent
from flowline_agents.runs.run_folder import SB3_ALGORITHMS
from flowline_agents.runs.storage import to_csv, to_json
from flowline_agents.runs.tracks import track_of
from flowline_baselines import Score, check_policy
from flowline_gym.base_line import BaseLine
from flowline_gym.usage import recording_uses


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run. It names no file, so it can run on any machine."""

    line_name: str
    line: BaseLine
    agent: Agent
    settings: dict[str, Any]
    seed: int
    buffer_note: str = ""  # why the line has another `max_jobs` than the one given

    @property
    def title(self) -> str:
        """The run's name in progress bars and errors."""
        return f"{self.line_name}, {self.agent.name}, seed {self.seed}"


def execute(job: Job, on_progress: Callable[[float], object]) -> dict[str, bytes]:
    """Train and score, and return the files of the run folder."""
    began = time.process_time()
    trial = Trial(job.line, job.seed, job.settings, on_progress)
    with recording_uses() as uses:
        returned = job.agent.train(trial)
    seconds = time.process_time() - began
    policy, score, curve, scoring_seconds = finish(trial, returned)
    uses += ["is declared a simulator agent"] * job.agent.simulator

    files = {"curve.csv": _curve_file(curve)}
    if score.method == "exact":
        files["policy.csv"] = _policy_file(score)
    packages = ["flowline-gym", "numpy", "gymnasium"]
    if job.settings["algorithm"] in SB3_ALGORITHMS:
        model = io.BytesIO()
        policy.save(model)
        files["model.zip"] = model.getvalue()
        packages += ["stable-baselines3", "torch"]
    custom = job.settings["algorithm"] == "custom"
    files["run.json"] = to_json(
        {
            "line_name": job.line_name,
            "line": job.line.to_dict(),
            "buffer": job.buffer_note or None,
            "agent": job.agent.name,
            "seed": job.seed,
            "track": track_of(uses),
            "simulator_uses": uses,
            "settings": job.settings,
            "training_gamma": None if custom else Recipe(**job.settings).training_gamma(job.line),
            "versions": {name: metadata.version(name) for name in packages},
            "cpu_seconds": round(seconds - scoring_seconds, 1),
            "score": score.to_dict(),
            "checks": [asdict(check) for check in check_policy(score)],
        }
    )
    return files


def _curve_file(curve: list[Point]) -> bytes:
    """With a fourth column only if some point is an estimate."""
    columns = 3 if all(point.method == "exact" for point in curve) else 4
    return to_csv(Point._fields[:columns], (point[:columns] for point in curve))


def _policy_file(score: Score) -> bytes:
    chain = score.solution.chain
    releases = (int(each) if each.is_integer() else each for each in score.table.tolist())
    rows = ([*state, release] for state, release in zip(chain.states.tolist(), releases, strict=True))
    return to_csv([*chain.state_names, "release"], rows)
