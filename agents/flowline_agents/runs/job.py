"""Doing one run: training, scoring, and the files that result."""

import io
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any

from flowline_agents.learning.recipes import training_gamma
from flowline_agents.learning.trial import Trial
from flowline_agents.runs.agent import Agent
from flowline_agents.runs.run_folder import SB3_ALGORITHMS
from flowline_agents.runs.storage import to_csv, to_json
from flowline_baselines import check_policy
from flowline_gym import InputError, Line


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one run. It names no file, so it can run on any machine."""

    line_name: str
    line: Line
    agent: Agent
    settings: dict[str, Any]
    seed: int

    @property
    def title(self) -> str:
        """The run's name in progress bars and errors."""
        return f"{self.line_name}, {self.agent.name}, seed {self.seed}"


def execute(job: Job, on_progress: Callable[[float], object]) -> dict[str, bytes]:
    """Train and score, and return the files of the run folder."""
    began = time.process_time()
    trial = Trial(job.line, job.seed, job.settings, on_progress)
    policy = job.agent.train(trial)
    seconds = time.process_time() - began
    score, curve = trial._finish(policy)
    if score.method != "exact":
        raise InputError("policy: it has memory, so it has no exact score to report; score it with simulate")
    states = score.solution.states.tolist()
    releases = (int(each) if each.is_integer() else each for each in score.table.tolist())
    files = {
        "policy.csv": to_csv(
            [*"uvnj", "release"], ([*state, each] for state, each in zip(states, releases, strict=True))
        ),
        "curve.csv": to_csv(["steps", "value", "gap"], curve),
    }
    packages = ["flowline-gym", "numpy", "gymnasium"]
    if job.settings["algorithm"] in SB3_ALGORITHMS:
        model = io.BytesIO()
        policy.save(model)
        files["model.zip"] = model.getvalue()
        packages += ["stable-baselines3", "torch"]
    files["run.json"] = to_json(
        {
            "line_name": job.line_name,
            "line": job.line.to_dict(),
            "agent": job.agent.name,
            "seed": job.seed,
            "settings": job.settings,
            "training_gamma": training_gamma(job.line, job.settings.get("gamma")),
            "versions": {name: metadata.version(name) for name in packages},
            "cpu_seconds": round(seconds, 1),
            "score": score.to_dict(),
            "checks": [asdict(check) for check in check_policy(score)],
        }
    )
    return files
