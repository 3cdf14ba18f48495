"""One training run: doing it, and reading its folder back."""

import io
import os
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.agent import Agent
from flowline_agents.recipes import training_gamma
from flowline_agents.storage import read_json, to_csv, to_json
from flowline_agents.trial import Trial
from flowline_baselines import Score, check_policy, evaluate
from flowline_gym import FlowlineEnv, InputError, Line, load_line
from flowline_gym.chain import build_chain
from flowline_gym.errors import require_extra

_SB3 = ("ppo", "dqn")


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
    if job.settings["algorithm"] in _SB3:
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


@dataclass(frozen=True)
class Run:
    """A run folder. Only `load_model` and `evaluate` unpickle anything."""

    path: Path
    line_name: str
    line: Line = field(repr=False)
    agent: str
    seed: int
    settings: dict[str, Any] = field(repr=False)
    cpu_seconds: float
    score: dict[str, Any]  # `Score.to_dict()` when the run ended
    checks: list[dict[str, Any]] = field(repr=False)  # from `check_policy`

    def curve(self) -> np.ndarray:
        """Steps, exact value and exact gap along training, shape (checkpoints, 3)."""
        return self._numbers("curve.csv", 3)

    def table(self) -> np.ndarray:
        """The final release probability in each state."""
        rows, chain = self._numbers("policy.csv", 5), build_chain(self.line)
        if not np.array_equal(rows[:, :4], chain.states):
            raise InputError(f"{self.path / 'policy.csv'}: is damaged, as its states are not the line's")
        return rows[:, 4]

    def load_model(self) -> Any:
        """The SB3 model. This unpickles `model.zip`, which can run any code: load only what you trust."""
        if self.settings["algorithm"] not in _SB3:
            raise InputError(f"{self.path}: {self.agent} saves no model; use the run's table")
        require_extra("agents", "stable_baselines3")
        from flowline_agents.sb3 import ALGORITHMS

        path = self.path / "model.zip"
        try:
            return ALGORITHMS[self.settings["algorithm"]].load(io.BytesIO(path.read_bytes()), device="cpu")
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: is missing or damaged ({error}); score the table instead") from None

    def evaluate(self, *, load_model: bool = True) -> Score:
        """Score the run afresh: from its model if it has one and `load_model` is set, else from its table."""
        if not load_model or self.settings["algorithm"] not in _SB3:
            return evaluate(self.table(), self.line)
        env = FlowlineEnv(self.line, self.settings["observation"], information=self.settings["information"])
        return evaluate(self.load_model(), env)

    def _numbers(self, name: str, columns: int) -> np.ndarray:
        try:
            return np.loadtxt(self.path / name, delimiter=",", skiprows=1, ndmin=2, usecols=range(columns))
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path / name}: is missing or damaged ({error})") from None


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder that `train` or `compare` wrote."""
    keys = ["line_name", "line", "agent", "seed", "settings", "cpu_seconds", "score", "checks"]
    if (Path(path) / "comparison.json").exists():
        raise InputError(f"{path}: is a whole comparison; give one of its runs/LINE/AGENT/seed-N folders")
    document = read_json(Path(path) / "run.json", keys)
    document["line"] = load_line(document["line"])
    return Run(Path(path), **{key: document[key] for key in keys})
