"""Where and why a stored run loses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flowline_agents.results.baselines import scale_of
from flowline_agents.results.horizons import horizon_of
from flowline_agents.results.records import Horizon, Metrics
from flowline_agents.runs.differences import difference
from flowline_agents.runs.run_folder import Run
from flowline_baselines import Score
from flowline_baselines.diagnosis.losses import loss_shares
from flowline_baselines.scoring.score import cost_gap_of, gap_of
from flowline_gym import InputError


@dataclass(frozen=True)
class Explanation:
    """A run's score by state, and the check of its critic or the reason why there is none."""

    run: Run
    score: Score  # of its table, which for an agent with memory is an estimate
    critic: dict[str, Any] | str

    @property
    def regret(self) -> float:
        """The optimal value less the run's."""
        return (
            self.score.solution.value - self.run.score["value"] if self.run.has_memory else self.score.regret
        )

    @property
    def metrics(self) -> Metrics:
        """The run's stored metrics, with its gaps worked out again from `regret`."""
        solution, regret = self.score.solution, self.regret
        gaps = {"gap": gap_of(solution, regret), "cost_gap": cost_gap_of(solution, regret)}
        return Metrics.model_validate(self.run.score | gaps)

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each kind of decision's share of the regret."""
        return loss_shares(self.score)

    @cached_property
    def horizon(self) -> Horizon | None:
        """A perfect learner's gaps at the run's discount, if that is known and below the line's."""
        if self.run.gamma is None:
            return None
        return horizon_of(
            self.run.line,
            self.run.gamma,
            self.run.reward,
            scale_of(self.score.solution, self.run.settings["information"]),
        )


def explain(run: Run, *, load_model: bool = False) -> Explanation:
    """Explain a run from its files. With `load_model`, its critic is checked anew, from the saved model."""
    from_model = load_model and run.has_model and not run.has_table
    score = run.evaluate(load_model=True) if from_model else run.table_score()
    if not from_model and (found := difference(run, score, only_its_value=True)):
        raise InputError(f"{run.path}: its table has changed since it was scored: {found}")
    return Explanation(run, score, run.critic_check(load_model=load_model))
