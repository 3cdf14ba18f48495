"""The tuning protocol: one search for each algorithm and budget, which goes on from its record."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import optuna

from benchmarks.tuning.plans import PLANS, Plan, information_on, tuning_line
from benchmarks.tuning.spaces import SPACES, first_guesses, guess_for_long_lines
from flowline_agents.learners.registry import LEARNERS, RECIPES
from flowline_agents.results.baselines import scale_of
from flowline_agents.results.scores import score_of
from flowline_agents.runs.storage import read_json, to_json, write_file
from flowline_baselines import evaluate
from flowline_gym import __version__

FIRST_SEED = 100  # trial n has this seed + n
_FLOOR = 0.02  # of the simple rule's loss: to be nearer the optimum than this earns little more

# `parameters` as Optuna drew them, the `settings` that they make, `scores` by line, and for a finalist
# `retests`: its scores by line on each final seed.
TrialRecord = dict[str, Any]


class Search(NamedTuple):
    """One algorithm at one budget."""

    algorithm: str
    steps: int
    folder: Path = Path(__file__).parent

    @property
    def path(self) -> Path:
        """The record's file."""
        return self.folder / f"{self.algorithm}-{self.steps}.json"

    @property
    def agent(self) -> str:
        """The name of the recipe that is tuned."""
        return f"sb3-{self.algorithm}" if f"sb3-{self.algorithm}" in RECIPES else self.algorithm

    @property
    def plan(self) -> Plan:
        """How many trials each stage has, and their lines and seeds."""
        return PLANS[self.algorithm, self.steps]

    def trials(self) -> list[TrialRecord]:
        """The trials in the record, in order."""
        return read_json(self.path, ["trials"])["trials"] if self.path.exists() else []

    def run(self) -> None:
        """Do whatever the record lacks, stage by stage. The record is saved after every run."""
        plan, trials = self.plan, self.trials()
        for number in range(plan.screened):
            self._train_trial(trials, number, plan.screening_lines)
        for number in _best_first(trials[: plan.screened], plan.screening_lines)[: plan.promoted]:
            self._train_trial(trials, number, plan.lines)
        for number in range(plan.screened, plan.screened + plan.further):
            self._train_trial(trials, number, plan.lines)
        for number in _best_first(trials, plan.lines)[: plan.finalists]:
            finalist = trials[number]
            finalist["retests"] += [{} for _ in plan.final_seeds[len(finalist["retests"]) :]]
            for seed, scores in zip(plan.final_seeds, finalist["retests"], strict=True):
                self._fill(scores, finalist["settings"], seed, plan.lines, trials)

    def winner(self) -> TrialRecord | None:
        """The finalist that did best on the final seeds; None until the search is finished.

        A finalist's first scores are left out, since it was chosen for them and they flatter it.
        """
        plan = self.plan
        finalists = [
            trial
            for trial in self.trials()
            if trial["retests"] and all(_covers(scores, plan.lines) for scores in trial["retests"])
        ]
        if len(finalists) < plan.finalists:
            return None
        return min(finalists, key=lambda trial: objective(trial["retests"], plan.lines))

    def study(self, trials: list[TrialRecord], lines: Sequence[str]) -> optuna.Study:
        """A study that has seen these trials, judged on `lines`. One that lacks a line counts as pruned."""
        guess: Any = optuna.trial.FixedTrial(first_guesses(self.algorithm, self.steps)[0])
        SPACES[self.algorithm](guess, self.steps)
        sampler = optuna.samplers.TPESampler(
            seed=len(trials), multivariate=True, n_startup_trials=self.plan.before_tpe
        )
        study = optuna.create_study(sampler=sampler)
        for trial in trials:
            complete = _covers(trial["scores"], lines)
            study.add_trial(
                optuna.create_trial(
                    state=optuna.trial.TrialState.COMPLETE if complete else optuna.trial.TrialState.PRUNED,
                    params=trial["parameters"],
                    distributions=guess.distributions,
                    value=objective([trial["scores"]], lines) if complete else None,
                )
            )
        return study

    def _train_trial(self, trials: list[TrialRecord], number: int, lines: Sequence[str]) -> None:
        """Train a trial on those of `lines` that it lacks. The trial after the last is drawn first."""
        if number == len(trials):
            trials.append(self._draw_trial(trials, lines))
        self._fill(trials[number]["scores"], trials[number]["settings"], FIRST_SEED + number, lines, trials)

    def _draw_trial(self, trials: list[TrialRecord], lines: Sequence[str]) -> TrialRecord:
        study = self.study(trials, lines)
        if untried := first_guesses(self.algorithm, self.steps)[len(trials) :]:
            study.enqueue_trial(untried[0])
        elif len(trials) == self.plan.screened:
            study.enqueue_trial(guess_for_long_lines(self.algorithm, self.steps))
        asked = study.ask()
        settings = SPACES[self.algorithm](asked, self.steps)
        return {
            "version": __version__,
            "parameters": asked.params,
            "settings": settings,
            "retests": [],
            "scores": {},
        }

    def _fill(
        self,
        scores: dict[str, float],
        settings: dict[str, Any],
        seed: int,
        lines: Sequence[str],
        trials: list[TrialRecord],
    ) -> None:
        """Add the lines that `scores` lacks. It is a part of `trials`, which is saved after each run."""
        for line in lines:
            if line not in scores:
                fields = {"agent": self.agent, "steps": self.steps, "information": information_on(line)}
                scores[line] = round(_trained_score(settings | fields, line, seed), 5)
                write_file(self.path, to_json({"trials": trials}))


def objective(scores_by_seed: list[dict[str, float]], lines: Sequence[str]) -> float:
    """The mean logarithm of the loss, as a share of the simple rule's. No one bad run decides it."""
    return fmean(math.log(1 - scores[line] + _FLOOR) for scores in scores_by_seed for line in lines)


def _covers(scores: dict[str, float], lines: Sequence[str]) -> bool:
    return all(line in scores for line in lines)


def _best_first(trials: list[TrialRecord], lines: Sequence[str]) -> list[int]:
    """The numbers of the trials that have a score on each of `lines`, from the best down."""
    complete = [number for number, trial in enumerate(trials) if _covers(trial["scores"], lines)]
    return sorted(complete, key=lambda number: objective([trials[number]["scores"]], lines))


def _trained_score(fields: dict[str, Any], line_name: str, seed: int) -> float:
    """Train with no learning curve, and score the last policy."""
    recipe, line = RECIPES[fields.pop("agent")], tuning_line(line_name)
    settings = type(recipe)(**recipe.model_dump() | fields)
    model = LEARNERS[settings.learner].train(settings, line, seed, lambda *_: None)
    score = evaluate(model, deterministic=dict(settings).get("deterministic", True))
    return score_of(score.gap, scale_of(score.solution, settings.information))
