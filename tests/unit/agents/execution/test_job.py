"""A run's record is true: its steps, its regret while learning, and its track."""

import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation

from flowline_agents import Agent, compare, train
from flowline_baselines import ThresholdPolicy, solve
from flowline_gym import InputError
from support import DATA
from support.run_records import files_of, record_of, stepped


def test_learning_regret_is_the_sum_of_what_each_step_loses():
    solution, rng, expected = solve(), np.random.default_rng(0), []
    losses = solution.V[:, None] - solution.Q

    def explore(trial):
        envs = trial.make_vec(20, action="rate")
        seen, _ = envs.reset(seed=0)
        for _ in range(100):
            rates, (idle, run) = rng.random(20), losses[solution.chain.index(seen)].T
            expected.extend((1 - rates) * idle + rates * run)
            seen = envs.step(rates)[0]

    assert record_of(explore)["learning_regret"] == pytest.approx(sum(expected))


def test_a_run_that_takes_more_than_it_declared_is_kept_and_shown_so(tmp_path):
    def greedy(trial):
        stepped(trial.make_vec(256), 512)
        return ThresholdPolicy(trial.line, 3)

    results = compare("one-failure", [Agent("greedy", greedy, steps=2000)], out=tmp_path)
    (run,) = results.runs
    assert (run.settings["steps"], run.steps_taken, run.curve()[-1, 0]) == (2000, 131_072, 131_072)
    assert "131,072" in results.summary()
    assert "declared 2,000 steps, and took 131,072" in (tmp_path / "report.html").read_text()
    assert ",131072," in (tmp_path / "results.csv").read_text()


def test_a_policy_that_evaluate_refuses_fails_its_run_at_the_first_checkpoint():
    def peeking(trial):
        env = FrameStackObservation(trial.make_env(), 2)
        trial.record(lambda frames: [env.unwrapped.state[2] < 3] * len(frames), 1, env)
        pytest.fail("training went on")

    with pytest.raises(InputError, match="same observation differently"):
        files_of(peeking)


def test_a_recipe_that_could_not_be_scored_is_refused_before_it_trains(tmp_path):
    with pytest.raises(InputError, match="to settle"):
        train(DATA / "plant/stamping.toml", "model-ppo", out=tmp_path, information="status")
