"""Reading a run's folder back."""

import io
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.learning.settings import Recipe
from flowline_agents.runs.storage import read_json
from flowline_agents.runs.tracks import track_of, uses_by_settings
from flowline_baselines import Score, evaluate, simulate
from flowline_baselines.policies import checked_table
from flowline_baselines.solvers.methods import optimum
from flowline_gym import InputError, load_line
from flowline_gym.base_line import BaseLine
from flowline_gym.chain import build_chain
from flowline_gym.errors import require_extra

SB3_ALGORITHMS = ("ppo", "dqn")


@dataclass(frozen=True)
class Run:
    """A run folder. Only `load_model` and `evaluate` unpickle anything."""

    path: Path
    line_name: str
    line: BaseLine = field(repr=False)
    agent: str
    seed: int
    settings: dict[str, Any] = field(repr=False)
    cpu_seconds: float
    score: dict[str, Any]  # `Score.to_dict()` when the run ended
    checks: list[dict[str, Any]] = field(repr=False)  # from `check_policy`
    simulator_uses: list[str] = field(default_factory=list, repr=False)  # beyond `reset` and `step`
    buffer_note: str = field(default="", repr=False)  # why `line` has another `max_jobs` than the one given

    @property
    def track(self) -> str:
        """Either "plain", if the run only called `reset` and `step`, or "simulator"."""
        return track_of(self.simulator_uses)

    def curve(self) -> np.ndarray:
        """Steps, value and gap along training, shape (checkpoints, 3)."""
        return self._numbers("curve.csv", 3)

    def table(self) -> np.ndarray:
        """The final release probability in each state."""
        if self.score["method"] != "exact":
            raise InputError(
                f"{self.path}: {self.agent} has memory, so it has no table by state; run.json has its score"
            )
        chain = build_chain(self.line)
        rows = self._numbers("policy.csv", len(chain.state_names) + 1)
        if not np.array_equal(rows[:, :-1], chain.states):
            raise InputError(f"{self.path / 'policy.csv'}: is damaged, as its states are not the line's")
        return rows[:, -1]

    def load_model(self) -> Any:
        """The SB3 model. This unpickles `model.zip`, which can run any code: load only what you trust."""
        if self.settings["algorithm"] not in SB3_ALGORITHMS:
            raise InputError(f"{self.path}: {self.agent} saves no model; use the run's table")
        require_extra("agents", "stable_baselines3")
        from flowline_agents.learning.sb3_training import algorithm_of

        path = self.path / "model.zip"
        try:
            return algorithm_of(self.settings).load(io.BytesIO(path.read_bytes()), device="cpu")
        except ImportError as error:
            advice = "install the versions in run.json, or score the table instead"
            raise InputError(f"{path}: needs other packages than these ({error}); {advice}") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: is missing or damaged ({error}); score the table instead") from None

    def evaluate(self, *, load_model: bool = True) -> Score:
        """Score the run afresh: from its model if it has one and `load_model` is set, else from its table."""
        modes = {name: self.settings[name] for name in ("observation", "information")}
        if not load_model or self.settings["algorithm"] not in SB3_ALGORITHMS:
            return Score.exact(
                optimum(self.line), checked_table(build_chain(self.line), self.table()), modes["information"]
            )
        model = self.load_model()
        from flowline_agents.learning.sb3_training import unaided_env

        env = unaided_env(Recipe(**self.settings), self.line)
        return (
            evaluate(model, env) if self.score["method"] == "exact" else simulate(model, env, seed=self.seed)
        )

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
    uses = document.get("simulator_uses", uses_by_settings(document["settings"]))
    return Run(
        Path(path),
        **{key: document[key] for key in keys},
        simulator_uses=uses,
        buffer_note=document.get("buffer") or "",
    )
