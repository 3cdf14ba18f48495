"""A run's record is true: its steps, its regret while learning, and its track."""

import copy
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, TransformAction
from stable_baselines3 import PPO

from flowline_agents import Agent, ExactGapCallback, compare, train
from flowline_agents.runs.job import Job, execute
from flowline_baselines import ThresholdPolicy, efficient_frontier, evaluate, finite_horizon, solve, sweep
from flowline_gym import InputError, load_line
from flowline_gym.envs.usage import WATCH
from flowline_gym.wrappers import EvenSampling, FinishJobs
from support import DATA, make

SETTINGS = {
    "algorithm": "custom",
    "steps": 10,
    "checkpoints": 20,
    "observation": "state",
    "information": "full",
}


def files_of(function):
    return execute(Job("a", load_line(), Agent("mine", function), SETTINGS, 0), lambda share: None)


def record_of(action):
    """run.json, for an agent that does something and then returns a fixed rule."""
    return json.loads(files_of(lambda trial: (action(trial), ThresholdPolicy(trial.line, 3))[1])["run.json"])


def stepped(env, steps=1, seed=0):
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(np.ones(env.num_envs, dtype=int) if hasattr(env, "num_envs") else 1)
    return env


def in_a_child(function):
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    child.join()


def restart_elsewhere(trial=None):
    make().reset(options={"state": (0, 0, 2, 0)})


def watched_ppo(trial):
    callback = ExactGapCallback(every=8)
    PPO("MlpPolicy", trial.make_env(), n_steps=8, batch_size=8).learn(8, callback=callback)
    return callback


def with_no_environment(trial):
    with mock.patch.dict(os.environ, clear=True):
        pass


def candidates_on_common_seeds(trial):
    env = trial.make_env()
    for seed in (0, 1, 2) * 2:
        stepped(env, seed=seed)


def one_generator_again(trial):
    env = trial.make_env()
    for _ in range(3):
        env.reset()
        env.unwrapped.np_random = np.random.default_rng(0)
        env.step(1)


@pytest.mark.parametrize(
    ("action", "use"),
    [
        (lambda trial: stepped(trial.make_vec(2)), None),
        (lambda trial: stepped(trial.make_env(render_mode="ansi")).render(), None),
        (lambda trial: trial.record(lambda seen: seen[:, 2] < 2, trial.steps, trial.make_env()), None),
        (lambda trial: stepped(stepped(trial.make_env())), None),
        (lambda trial: [stepped(trial.make_env(), seed=seed) for seed in (0, 1, 2) * 2], None),
        (watched_ppo, None),
        (lambda trial: watched_ppo(trial).history, "solves the model"),
        (restart_elsewhere, "restarts in chosen states"),
        pytest.param(
            lambda trial: in_a_child(restart_elsewhere), "restarts in chosen states", marks=pytest.mark.slow
        ),
        (lambda trial: stepped(trial.make_env()).unwrapped.state, "reads the true state"),
        (lambda trial: stepped(FinishJobs(trial.make_vec(2), 1)), "reads the true state"),
        (lambda trial: stepped(EvenSampling(trial.make_vec(2))), "steers the random numbers"),
        (lambda trial: copy.deepcopy(stepped(trial.make_env())), "forks the env"),
        (lambda trial: stepped(stepped(stepped(trial.make_env()))), "replays a random stream"),
        (lambda trial: [stepped(trial.make_vec(2)) for _ in range(3)], "replays a random stream"),
        (candidates_on_common_seeds, "replays a random stream"),
        (one_generator_again, "replays a random stream"),
        (lambda trial: solve(trial.line), "solves the model"),
        (lambda trial: evaluate(lambda seen: seen[:, 2] < 2, trial.make_env()), "solves the model"),
        (lambda trial: finite_horizon(trial.line, 2), "solves the model"),
        (lambda trial: efficient_frontier("one-failure"), "solves the model"),
        (lambda trial: sweep(trial.line, "profit", [9]), "solves the model"),
        (lambda trial: shutil.rmtree(WATCH.folder), "was not watched"),
        (lambda trial: subprocess.run([sys.executable, "-c", ""], env={}), "was not watched"),
        (with_no_environment, "was not watched"),
    ],
)
def test_a_users_agent_gets_its_track_from_what_it_did(action, use):
    stored = record_of(action)
    assert (stored["track"], stored["simulator_uses"]) == (("simulator", [use]) if use else ("plain", []))
    assert (stored["steps_taken"] is None) == (use == "was not watched")


def test_a_model_that_learned_from_steps_made_elsewhere_is_not_plain():
    model = PPO("MlpPolicy", make(observation="state"), n_steps=8, batch_size=8).learn(8)
    stored = json.loads(files_of(lambda trial: model)["run.json"])
    assert (stored["track"], stored["steps_taken"]) == ("simulator", None)


@pytest.mark.slow
def test_steps_are_counted_in_every_env_thread_and_process_but_not_in_scoring():
    def busy(trial):
        stepped(trial.make_env(), 3)
        stepped(trial.make_vec(10, max_episode_steps=2), 4, seed=1)  # the third call only resets
        envs = stepped(trial.make_vec(3, max_episode_steps=2), seed=6)
        envs.reset(options={"reset_mask": np.array([True, False, False])})
        for _ in range(2):  # in the second, two copies only reset
            envs.step(np.ones(3, dtype=int))
        env = stepped(trial.make_env(action="rate"), 0, seed=2)
        env.step(np.array([0.25]))
        in_a_child(lambda: [env.step(np.array([0.5])) for _ in range(200)])
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda seed: stepped(trial.make_vec(2), 1000, seed), (3, 4)))
        trial.record(lambda x: x[:, 0, 2] < 2, 5, FrameStackObservation(trial.make_env(), 2))
        stepped(make("one-failure"), 50_000, seed=5)
        return ThresholdPolicy(trial.line, 3)

    files = files_of(busy)
    stored = json.loads(files["run.json"])
    assert (stored["steps_taken"], stored["learning_regret"], stored["track"]) == (54_241, None, "plain")
    assert [row.split(b",")[0] for row in files["curve.csv"].splitlines()[1:]] == [b"4241", b"54241"]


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


def test_a_model_that_learned_on_another_line_is_scored_on_the_trials_or_refused():
    def on_a_cheaper_line(trial, wrap=lambda env: env):
        env = wrap(
            make(trial.line.updated({"profit": 9, "max_jobs": trial.line.max_jobs}), observation="state")
        )
        return PPO("MlpPolicy", env, n_steps=8, batch_size=8).learn(8)

    assert json.loads(files_of(on_a_cheaper_line)["run.json"])["score"]["method"] == "exact"
    with pytest.raises(InputError, match="actions"):
        files_of(
            lambda trial: on_a_cheaper_line(trial, lambda env: TransformAction(env, lambda a: 1 - a, None))
        )


def test_a_recipe_that_could_not_be_scored_is_refused_before_it_trains(tmp_path):
    with pytest.raises(InputError, match="to settle"):
        train(DATA / "plant/stamping.toml", "memory-ppo", out=tmp_path, fit_buffers=True)
