"""Where and why a stored run loses."""

from typing import Any, NamedTuple

from flowline_agents.learners.components.aids import critic_env
from flowline_agents.reports.horizons import horizon_figures, is_short
from flowline_agents.reports.reference_scores import scale_of
from flowline_agents.reports.targets import target_standing
from flowline_agents.runs.run_folder import Run
from flowline_agents.runs.stored_settings import from_stored, saves_model_alone
from flowline_baselines import ConvergenceError, CriticCheck, Score
from flowline_baselines.diagnosis.critic import check_subject_critic
from flowline_baselines.diagnosis.losses import RELEASES, loss_shares, worst_states
from flowline_baselines.diagnosis.rewards import Rewards
from flowline_baselines.scoring.score import cost_gap_of, gap_of
from flowline_gym import InputError


class Explanation(NamedTuple):
    """A run's score by state, and its critic's figures or the reason why there are none."""

    run: Run
    score: Score
    critic: CriticCheck | str

    @property
    def notes(self) -> list[str]:
        """What a reader of the losses should be told."""
        cases = {
            "The agent has memory, so its shares of the loss are Monte Carlo estimates.": (
                self.run.score["method"] != "exact"
            ),
            "The loss is to the optimum that sees everything, so the agent cannot avoid all of it.": (
                self.run.settings["information"] != "full"
            ),
        }
        return [note for note, applies in cases.items() if applies]

    def _horizon(self) -> dict[str, Any] | None:
        """A perfect learner's gaps at the run's discount, if that is known and below the line's."""
        run = self.run
        if run.gamma is None or not is_short(run.line, run.gamma):
            return None
        return horizon_figures(
            run.line, run.gamma, scale_of(self.score.solution, run.settings["information"])
        )

    def _target(self) -> dict[str, Any] | None:
        """On a line with a target: how the run stands to it, in figures and as a sentence."""
        if self.score.solution.price is None:
            return None
        standing = target_standing(
            self.run.score, self.run.line.min_throughput or 0, -self.score.solution.value
        )
        figures = {key: self.run.score[key] for key in ("throughput", "work_in_progress", "shortfall")}
        return {**figures, "price": self.score.solution.price, "text": standing}

    def to_dict(self, states: int) -> dict[str, Any]:
        """As plain data, with so many of the worst states."""
        exact = self.run.score["method"] == "exact"
        regret = self.score.regret if exact else self.score.solution.value - self.run.score["value"]
        shares = loss_shares(self.score)
        return {
            "line": self.run.line_name,
            "agent": self.run.agent,
            "seed": self.run.seed,
            "method": self.run.score["method"],
            "regret": regret,
            "optimal_value": self.score.solution.value,
            "gap": gap_of(self.score.solution, regret),
            "cost_gap": cost_gap_of(self.score.solution, regret),
            "horizon": self._horizon(),
            "target": self._target(),
            "share_from_releasing": shares.get(RELEASES),
            "shares": shares,
            "state_names": self.score.solution.chain.state_names,
            "states": [{**loss._asdict(), "text": str(loss)} for loss in worst_states(self.score, states)],
            "notes": self.notes,
            "critic": self.critic.to_dict() if isinstance(self.critic, CriticCheck) else None,
            "no_critic": self.critic if isinstance(self.critic, str) else None,
        }


def explain(run: Run, *, load_model: bool = True) -> Explanation:
    """Only the critic needs the model, which is unpickled. Without it, losses come from the run's table."""
    if run.score["method"] != "exact":
        stored = run.has_table or not (load_model and run.has_model)
        score = run.table_score() if stored else run.evaluate()
        return Explanation(run, score, "a policy with memory has no true values by state")
    critic = _critic(run) if load_model else "the model was not loaded"
    return Explanation(run, run.table_score() if isinstance(critic, str) else critic.score, critic)


def _critic(run: Run) -> CriticCheck | str:
    if not run.has_model or run.model_note:
        return run.model_note or "the run has no Stable-Baselines3 model"
    subject, stated = run.subject(), None
    if saves_model_alone(run.settings):
        subject, stated = subject._replace(env=critic_env(from_stored(run.settings), run.line)), Rewards()
    elif subject.training.env is None:  # the env of scoring says nothing of its rewards
        stated = Rewards(scale=None)
    try:
        return check_subject_critic(subject, None, None, stated, greedy=run.deterministic)
    except (InputError, ConvergenceError) as refusal:
        return str(refusal)
