"""Reading a run's folder back."""

import os
import pickle
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.legacy.old_runs import uses_by_settings
from flowline_agents.runs.saved_model import MODEL, SETUP, restored, saved_gamma
from flowline_agents.runs.storage import read_json
from flowline_agents.runs.stored_settings import from_stored, learner_of, saves_model_alone
from flowline_baselines import Score, evaluate
from flowline_baselines.scoring.evaluation import score_policy
from flowline_baselines.scoring.sampling.monte_carlo import Sampling
from flowline_baselines.scoring.subject import Subject, subject_of
from flowline_gym import InputError, load_line
from flowline_gym.chain import Chain, build_chain
from flowline_gym.errors import require_extra
from flowline_gym.lines.base_line import BaseLine

POLICY, ESTIMATED_POLICY = "policy.csv", "estimated_policy.csv"


def track_of(simulator_uses: list[str]) -> str:
    """A run is on the "plain" track if it only called `reset` and `step`, and else on the "simulator" one."""
    return "simulator" if simulator_uses else "plain"


def levels_text(levels: Iterable[int | None]) -> str:
    """Levels as one cell of a CSV file, such as "6 5 2 0". A condition without one has "null"."""
    return " ".join("null" if level is None else str(level) for level in levels)


def table_columns(chain: Chain) -> list[str]:
    """What follows the state in those files."""
    count = chain.choices.count
    return ["release"] if count == 2 else [f"action_{action}" for action in range(count)]


@dataclass(frozen=True)
class Run:
    """A run folder. Only `load_model` and `evaluate` unpickle anything.

    Attributes:
        score: `Score.to_dict()`, as it was when the run ended.
        steps_taken: counted in the envs; None if they were not.
        learning_regret: the profit lost to the optimum over those steps.
        simulator_uses: what the run did with the env beyond `reset` and `step`.
        gamma: the discount that it trained with; None if that is not known.
    """

    path: Path
    line_name: str
    line: BaseLine = field(repr=False)
    agent: str
    seed: int
    settings: dict[str, Any] = field(repr=False)
    cpu_seconds: float
    score: dict[str, Any]
    checks: list[dict[str, Any]] = field(repr=False)  # from `check_policy`
    simulator_uses: list[str] = field(default_factory=list, repr=False)
    buffer_note: str = field(default="", repr=False)  # why `line` has another `max_jobs` than the one given
    steps_taken: int | None = None
    learning_regret: float | None = None
    model_note: str = field(default="", repr=False)  # why the model or its env was not saved
    gamma: float | None = field(default=None, repr=False)
    masked: bool | None = field(default=None, repr=False)  # whether a model learned under action masks

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"simulator_uses": uses_by_settings(state["settings"])} | state)

    @property
    def track(self) -> str:
        """Either "plain", if the run only called `reset` and `step`, or "simulator"."""
        return track_of(self.simulator_uses)

    @property
    def deterministic(self) -> bool:
        """Whether its model is scored by its likeliest actions, and not as it samples."""
        return self.settings.get("deterministic", True)

    def curve(self) -> np.ndarray:
        """Steps, value and gap along training, shape (checkpoints, 3)."""
        return self._numbers("curve.csv", 3)

    def table(self) -> np.ndarray:
        """The final release probability in each state; with more than two actions, a column for each."""
        if self.score["method"] != "exact":
            raise self._no_table()
        return self._table(POLICY)

    def _no_table(self) -> InputError:
        return InputError(
            f"{self.path}: {self.agent} has memory, so it has no table by state; run.json has its score"
        )

    def _table(self, name: str) -> np.ndarray:
        chain = build_chain(self.line)
        parts = len(chain.state_names)
        states, table = np.hsplit(self._numbers(name, parts + len(table_columns(chain))), [parts])
        if not np.array_equal(states, chain.states):
            raise InputError(f"{self.path / name}: is damaged, as its states are not the line's")
        return table.squeeze(axis=1) if table.shape[1] == 1 else table

    def load_model(self) -> Any:
        """The SB3 model. This unpickles files, which can run any code: load only what you trust.

        An `sb3-` agent's model, or your own, comes back in its env, with its wrappers and normalisation.
        """
        return self.model_and_env()[0]

    @property
    def has_model(self) -> bool:
        """Whether the run saved an SB3 model."""
        return saves_model_alone(self.settings) or any((self.path / name).exists() for name in (MODEL, SETUP))

    def model_and_env(self, *, can_train: bool = True) -> tuple[Any, Any]:
        """`load_model`, and the env that it was scored in; None for one that could not be saved.

        A model that need not train loads sooner.
        """
        if not self.has_model:
            raise InputError(
                f"{self.path}: {self.model_note or f'{self.agent} saves no model'}; use its table"
            )
        require_extra("agents", "stable_baselines3")
        from flowline_agents.sb3.loading import load
        from flowline_agents.sb3.tools import scoring_env

        path = self.path / MODEL
        try:
            if not saves_model_alone(self.settings):
                return restored(self.path, can_train)
            settings = from_stored(self.settings)
            model_class = learner_of(settings).module.model_class(settings)
            model = load(model_class, path.read_bytes(), can_train=can_train)
        except (ImportError, AttributeError) as error:
            advice = "install the versions in run.json, or score the table instead"
            raise InputError(f"{path}: needs other packages than these ({error}); {advice}") from None
        except (OSError, ValueError, EOFError, pickle.UnpicklingError) as error:
            raise InputError(f"{path}: is missing or damaged ({error}); score the table instead") from None
        return model, scoring_env(settings, self.line)

    def subject(self) -> Subject:
        """The model in its env, ready to be scored, with what the run recorded of its training."""
        return subject_of(*self.model_and_env(can_train=False)).trained(masked=self.masked)

    def evaluate(self, *, load_model: bool = True) -> Score:
        """Score the run afresh.

        Args:
            load_model: whether to unpickle the model, if that was saved with its env. Otherwise the stored
                table is scored.

        Returns:
            The final policy's `Score`.
        """
        if load_model and self.has_model and not self.model_note:
            return score_policy(self.subject(), Sampling(self.seed), deterministic=self.deterministic)
        if self.score["method"] != "exact":
            raise self._no_table()
        return self.table_score()

    @property
    def has_table(self) -> bool:
        """Whether the run stored a table of its policy, which `table_score` needs."""
        return self.score["method"] == "exact" or (self.path / ESTIMATED_POLICY).exists()

    def stored_table(self) -> np.ndarray:
        """`table`; or for an agent with memory, the share of its visits in which it took each action."""
        if not self.has_table:
            raise InputError(
                f"{self.path}: {self.agent} has memory, and was stored without a table of its visits"
            )
        return self._table(POLICY if self.score["method"] == "exact" else ESTIMATED_POLICY)

    def table_score(self) -> Score:
        """The exact score of the stored table, which for an agent with memory is itself an estimate."""
        return replace(evaluate(self.stored_table(), self.line), information=self.settings["information"])

    def _numbers(self, name: str, columns: int) -> np.ndarray:
        try:
            return np.loadtxt(self.path / name, delimiter=",", skiprows=1, ndmin=2, usecols=range(columns))
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path / name}: is missing or damaged ({error})") from None


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder. Nothing is unpickled.

    Args:
        path: a folder that `train` wrote, or one of a comparison's `runs/LINE/AGENT/seed-N`.

    Returns:
        The `Run`.
    """
    keys = ["line_name", "line", "agent", "seed", "settings", "cpu_seconds", "score", "checks"]
    if (Path(path) / "comparison.json").exists():
        raise InputError(f"{path}: is a whole comparison; give one of its runs/LINE/AGENT/seed-N folders")
    document = read_json(Path(path) / "run.json", keys)
    document["line"] = load_line(document["line"])
    uses = document.get("simulator_uses", uses_by_settings(document["settings"]))
    gamma = document.get("training_gamma")
    return Run(
        Path(path),
        **{key: document[key] for key in keys},
        simulator_uses=uses,
        buffer_note=document.get("buffer") or "",
        steps_taken=document.get("steps_taken"),
        learning_regret=document.get("learning_regret"),
        model_note=document.get("model_note") or "",
        gamma=saved_gamma(Path(path)) if gamma is None else gamma,
        masked=document.get("training_masks", document["settings"]["algorithm"] == "maskable-ppo" or None),
    )
