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

from flowline_agents import ExactGapCallback
from flowline_baselines import ThresholdPolicy, efficient_frontier, evaluate, finite_horizon, solve, sweep
from flowline_gym import InputError
from flowline_gym.audit.usage import WATCH, scoring
from flowline_gym.wrappers import EvenSampling, FinishJobs
from support import make
from support.run_records import files_of, record_of, stepped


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
        (lambda trial: in_a_child(restart_elsewhere), "restarts in chosen states"),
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


def test_a_child_that_was_forked_during_scoring_has_its_steps_counted():
    def train(trial):
        with scoring():
            in_a_child(lambda: stepped(trial.make_env(), 3))
        return ThresholdPolicy(trial.line, 3)

    assert json.loads(files_of(train)["run.json"])["steps_taken"] == 3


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
