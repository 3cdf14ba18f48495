"""Reading a run's folder back. It is data: nothing in it is run unless the model is asked for."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from flowline_agents.runs import saved_model
from flowline_agents.runs.critic import HAS_MEMORY, NO_MODEL, check_run_critic
from flowline_agents.runs.curve import CURVE, Checkpoint, read_curve
from flowline_agents.runs.migrate import current_pickled_run, current_run
from flowline_agents.runs.storage import file_checksum, read_json
from flowline_baselines import Score, evaluate
from flowline_baselines.scoring.evaluation import score_policy
from flowline_baselines.scoring.monte_carlo.estimate import Sampling
from flowline_baselines.scoring.policy.training import note_scoring, policy_in_env
from flowline_baselines.solvers.methods import optimum
from flowline_gym import InputError, load_line
from flowline_gym.chain import Chain, build_chain
from flowline_gym.lines.base_line import BaseLine

RECORD, POLICY, ESTIMATED_POLICY = "run.json", "policy.csv", "estimated_policy.csv"
MANIFEST = "comparison.json"


def track_of(simulator_uses: list[str]) -> str:
    """A run is on the "plain" track if it only called `reset` and `step`, and else on the "simulator" one."""
    return "simulator" if simulator_uses else "plain"


def run_title(line_name: str, agent: str, seed: int) -> str:
    """A run's name in progress bars, in errors, and in a comparison's list of failures."""
    return f"{line_name}, {agent}, seed {seed}"


def table_columns(chain: Chain) -> list[str]:
    """What follows the state in a policy's file."""
    count = chain.choices.count
    return ["release"] if count == 2 else [f"action_{action}" for action in range(count)]


@dataclass(frozen=True)
class Run:
    """A run folder. Nothing in it is unpickled, except by `load_model` or where that is asked for by name.

    Attributes:
        score: `Score.to_dict()`, as it was when the run ended.
        steps_taken: counted in the envs; None if they were not.
        learning_regret: the profit lost to the optimum over those steps.
        simulator_uses: what the run did with the env beyond `reset` and `step`.
        gamma: the discount that it trained with; None if that is not known.
        reward: that of the envs that it learned in.
        critic: `CriticCheck.to_dict()`, from when the run ended. If it is None, `no_critic` says why.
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
    reward: str = field(default="expected", repr=False)
    shown_name: str = field(default="", repr=False)  # what reports call `agent`
    critic: dict[str, Any] | None = field(default=None, repr=False)
    no_critic: str | None = field(default=None, repr=False)
    versions: dict[str, str] | None = field(default=None, repr=False)  # of the packages that made it
    table_checksum: str | None = field(default=None, repr=False)  # of the policy's file, when it was scored
    episodes_restarted: bool = field(default=False, repr=False)  # even on a long-run line, as they once did

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current_pickled_run(state))

    @property
    def track(self) -> str:
        """Either "plain", if the run only called `reset` and `step`, or "simulator"."""
        return track_of(self.simulator_uses)

    @property
    def deterministic(self) -> bool:
        """Whether its model is scored by its likeliest actions, and not as it samples."""
        return self.settings.get("deterministic", True)

    @property
    def has_memory(self) -> bool:
        """Whether its policy depends on the past, so that its score is a Monte Carlo estimate."""
        return self.score["method"] != "exact"

    def checkpoints(self) -> list[Checkpoint]:
        """The learning curve, with the `steps`, `value`, `gap` and `levels` at each point.

        On a line with a target, each also has the `throughput` and the `work_in_progress`.
        """
        return read_curve(self.path / CURVE)

    def curve(self) -> np.ndarray:
        """Steps, value and gap along training, shape (checkpoints, 3)."""
        return np.array([point[:3] for point in self.checkpoints()], dtype=float)

    def table(self) -> np.ndarray:
        """The final release probability in each state; with more than two actions, a column for each."""
        if self.has_memory:
            raise InputError(
                f"{self.path}: {self.agent} has memory, so it has no table by state; run.json has its score"
            )
        return self.stored_table()

    @property
    def _table_path(self) -> Path:
        return self.path / (ESTIMATED_POLICY if self.has_memory else POLICY)

    @property
    def has_table(self) -> bool:
        """Whether the run stored a table of its policy, which `table_score` needs."""
        return not self.has_memory or self._table_path.exists()

    def stored_table(self) -> np.ndarray:
        """`table`; or for an agent with memory, the share of its visits in which it took each action."""
        if not self.has_table:
            raise InputError(
                f"{self.path}: {self.agent} has memory, and was stored without a table of its visits"
            )
        chain, path = build_chain(self.line), self._table_path
        parts = len(chain.state_names)
        columns = range(parts + len(table_columns(chain)))
        try:
            numbers = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, usecols=columns)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: is missing or damaged ({error})") from None
        states, table = np.hsplit(numbers, [parts])
        if not np.array_equal(states, chain.states):
            raise InputError(f"{path}: is damaged, as its states are not the line's")
        return table.squeeze(axis=1) if table.shape[1] == 1 else table

    def table_score(self) -> Score:
        """The exact score of the stored table, which for an agent with memory is itself an estimate."""
        return replace(evaluate(self.stored_table(), self.line), information=self.settings["information"])

    def recorded_score(self) -> Score:
        """`table_score`, but with the recorded value if the table is the very one that was scored."""
        if self.has_memory or not self.table_is_as_scored:
            return self.table_score()
        solution = optimum(self.line)
        regret = self.score["gap"] * (abs(solution.value) or 1.0)
        table, information = self.stored_table(), self.settings["information"]
        return Score(self.score["value"], "exact", solution, None, table, regret, information)

    @property
    def table_is_as_scored(self) -> bool:
        """Whether the table's file is known to be the very one that was scored."""
        return self._table_path.is_file() and self.table_checksum == file_checksum(
            self._table_path.read_bytes()
        )

    def evaluate(self, *, load_model: bool = False) -> Score:
        """Score the run afresh, from its stored table.

        Args:
            load_model: whether to score the saved model itself, if the run has one with its env. That
                unpickles it, which can run any code.

        Returns:
            The final policy's `Score`. For an agent with memory, unless its model is loaded, that is the
                stored estimate, which has only the value, its interval and the gaps.
        """
        if load_model and self.has_model and not self.model_note:
            return score_policy(policy_in_env(*self._model_and_env(can_train=False)), Sampling(self.seed))
        if not self.has_memory:
            return self.table_score()
        value, interval, information = (
            self.score["value"],
            self.score["interval"],
            self.settings["information"],
        )
        return Score(value, "monte carlo", optimum(self.line), tuple(interval), information=information)

    def critic_check(self, *, load_model: bool = False) -> dict[str, Any] | str:
        """`critic`, or why there is none. With `load_model`, the unpickled model is checked anew."""
        if self.has_memory:
            return HAS_MEMORY
        if not load_model:
            return self.critic or (self.no_critic if self.has_model else NO_MODEL) or NO_MODEL
        if not self.has_model or self.model_note:
            return self.model_note or NO_MODEL
        return check_run_critic(*self._model_and_env(can_train=False), self.settings, self.line)

    @property
    def has_model(self) -> bool:
        """Whether the run saved an SB3 model."""
        return any((self.path / name).exists() for name in (saved_model.MODEL, saved_model.SETUP))

    def load_model(self) -> Any:
        """The SB3 model. This unpickles files, which can run any code: load only what you trust.

        An `sb3-` agent's model, or your own, comes back in its env, with its wrappers and normalisation.
        `evaluate` scores it as the run was scored.
        """
        return self._model_and_env(can_train=True)[0]

    def _model_and_env(self, *, can_train: bool) -> tuple[Any, Any]:
        if not self.has_model:
            raise InputError(f"{self.path}: {self.model_note or 'it holds no model'}; use its table")
        model, env = saved_model.load_model(
            self.path, self.settings, self.line, self.versions or {}, can_train=can_train
        )
        # A model that takes masks was scored with them, unless it was known to have learned without.
        note_scoring(model, deterministic=self.deterministic, masked=self.masked is not False)
        return model, env


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder. Nothing is unpickled.

    Args:
        path: a folder that `train` wrote, or one of a comparison's `runs/LINE/AGENT/seed-N`.

    Returns:
        The `Run`.
    """
    folder = Path(path)
    if (folder / MANIFEST).exists():
        raise InputError(f"{path}: is a whole comparison; give one of its runs/LINE/AGENT/seed-N folders")
    required = ["line_name", "line", "agent", "seed", "settings", "cpu_seconds", "score", "checks"]
    document = current_run(read_json(folder / RECORD, required))
    same_names = [*required, "simulator_uses", "steps_taken", "learning_regret", "reward", "shown_name"]
    same_names += ["critic", "no_critic", "versions", "table_checksum", "episodes_restarted"]
    gamma = document["training_gamma"]
    return Run(
        folder,
        **{key: document[key] for key in same_names if key != "line"},
        line=load_line(document["line"]),
        buffer_note=document["buffer"] or "",
        model_note=document["model_note"] or "",
        gamma=saved_model.saved_gamma(folder) if gamma is None else gamma,
        masked=document["training_masks"],
    )
