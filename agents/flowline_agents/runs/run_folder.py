"""Reading a run's folder back."""

import io
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.runs.storage import read_json
from flowline_baselines import Score, evaluate
from flowline_gym import FlowlineEnv, InputError, Line, load_line
from flowline_gym.chain import build_chain
from flowline_gym.errors import require_extra

SB3_ALGORITHMS = ("ppo", "dqn")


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
        if self.settings["algorithm"] not in SB3_ALGORITHMS:
            raise InputError(f"{self.path}: {self.agent} saves no model; use the run's table")
        require_extra("agents", "stable_baselines3")
        from flowline_agents.learning.sb3_training import ALGORITHMS

        path = self.path / "model.zip"
        try:
            return ALGORITHMS[self.settings["algorithm"]].load(io.BytesIO(path.read_bytes()), device="cpu")
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: is missing or damaged ({error}); score the table instead") from None

    def evaluate(self, *, load_model: bool = True) -> Score:
        """Score the run afresh: from its model if it has one and `load_model` is set, else from its table."""
        if not load_model or self.settings["algorithm"] not in SB3_ALGORITHMS:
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
