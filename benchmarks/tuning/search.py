"""The tuning protocol: one search for each algorithm and budget, which goes on from its record."""

import math
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import optuna

from benchmarks.tuning.spaces import SPACES, first_guess
from flowline_agents.learning.library.settings import LibrarySettings
from flowline_agents.learning.sb3_tools import greedy, unaided_env
from flowline_agents.reports.scores import score_of
from flowline_agents.reports.yardsticks import scale_of
from flowline_agents.runs.storage import read_json, to_json, write_file
from flowline_baselines import evaluate
from flowline_gym import __version__, load_line

BUDGETS = (100_000, 1_000_000)
TRIALS, RECURRENT_TRIALS = 40, 16
LINES = ("three-failures", "three-failures-average", "two-layers")
FIRST_SEED = 100  # trial n has this seed + n
RETESTED, RETEST_SEEDS = 4, (200, 201, 202)
_FLOOR = 0.02  # of the simple rule's loss: to be nearer the optimum than this earns little more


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
    def recurrent(self) -> bool:
        """Whether it is tuned where failures are hidden."""
        return self.algorithm == "recurrent-ppo"

    def trials(self) -> list[dict[str, Any]]:
        """Those in the record, each with its parameters, settings, and scores by seed and line."""
        return read_json(self.path, ["trials"])["trials"] if self.path.exists() else []

    def run(self) -> None:
        """Do the trials that are missing, and then the retests."""
        trials = self.trials()
        while len(trials) < (RECURRENT_TRIALS if self.recurrent else TRIALS):
            trial = self._ask(trials)
            trial["scores"] = self._scores(trial["settings"], FIRST_SEED + len(trials))
            trials.append(trial)
            self._save(trials)
        for trial in sorted(trials, key=lambda each: objective([each["scores"]]))[:RETESTED]:
            for seed in RETEST_SEEDS[len(trial["retests"]) :]:
                trial["retests"].append(self._scores(trial["settings"], seed))
                self._save(trials)

    def best(self) -> dict[str, Any]:
        """The trial that did best in its retests. Its first score is left out, as that was lucky."""
        retested = [trial for trial in self.trials() if len(trial["retests"]) == len(RETEST_SEEDS)]
        return min(retested, key=lambda trial: objective(trial["retests"]))

    def study(self, trials: list[dict[str, Any]]) -> optuna.Study:
        """A study that has seen these trials."""
        guess: Any = optuna.trial.FixedTrial(first_guess(self.algorithm, self.steps))
        SPACES[self.algorithm](guess, self.steps)
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=len(trials), multivariate=True))
        for trial in trials:
            value = objective([trial["scores"]])
            study.add_trial(
                optuna.create_trial(
                    params=trial["parameters"], distributions=guess.distributions, value=value
                )
            )
        return study

    def _ask(self, trials: list[dict[str, Any]]) -> dict[str, Any]:
        study = self.study(trials)
        if not trials:
            study.enqueue_trial(first_guess(self.algorithm, self.steps))
        asked = study.ask()
        settings = SPACES[self.algorithm](asked, self.steps)
        return {"version": __version__, "parameters": asked.params, "settings": settings, "retests": []}

    def _scores(self, settings: dict[str, Any], seed: int) -> dict[str, float]:
        lines, information = (["hidden-breakdown"], "status") if self.recurrent else (LINES, "full")
        fields = settings | {"algorithm": self.algorithm, "steps": self.steps, "information": information}
        return {line: round(_trained_score(fields, line, seed), 5) for line in lines}

    def _save(self, trials: list[dict[str, Any]]) -> None:
        write_file(self.path, to_json({"trials": trials}))


def objective(scores: list[dict[str, float]]) -> float:
    """The mean logarithm of the loss, as a share of the simple rule's. No one bad run decides it."""
    return fmean(math.log(1 - score + _FLOOR) for by_line in scores for score in by_line.values())


def _trained_score(fields: dict[str, Any], line_name: str, seed: int) -> float:
    """Train with no learning curve, and score the last policy."""
    settings, line = LibrarySettings(**fields), load_line(line_name)
    model = settings.builder(line).train(seed, lambda *_: None)
    score = evaluate(greedy(model), unaided_env(settings, line))
    return score_of({"gap": score.gap}, scale_of(score.solution, settings.information))
