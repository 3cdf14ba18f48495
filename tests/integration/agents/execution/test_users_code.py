"""A user's code runs as Python would run it, and another agent never gets its stored runs."""

import json
import os
import threading

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from flowline_agents import Agent, compare, load_run, train
from flowline_baselines import ThresholdPolicy, evaluate
from flowline_gym import InputError
from support import make

pytestmark = pytest.mark.processes

LEVELS = {"level": 3}
STREAM = (number for number in range(3))


def by_global(trial):
    return ThresholdPolicy(trial.line, LEVELS["level"])


def by_stream(trial):
    return ThresholdPolicy(trial.line, 3 + next(STREAM))


def test_a_value_changed_in_an_imported_module_reaches_the_run(tmp_path, monkeypatch):
    monkeypatch.setitem(LEVELS, "level", 5)
    results = compare("one-failure", [Agent("mine", by_global)], out=tmp_path)
    assert results.runs[0].score["levels"] == [5, 5]
    monkeypatch.setitem(LEVELS, "level", 1)
    with pytest.raises(InputError, match=r"already holds runs of mine.*--resume.*new name"):
        compare("one-failure", [Agent("mine", by_global)], out=tmp_path)


def test_a_value_that_cannot_be_pickled_is_made_anew_in_the_run(tmp_path):
    assert compare("one-failure", [Agent("mine", by_stream)], out=tmp_path).runs[0].score["levels"] == [3, 3]


def test_a_function_that_cannot_be_sent_is_refused_before_anything_is_written(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        compare("one-failure", [Agent("mine", lambda trial: lock)], out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


UNRULY = """
import argparse, atexit, dataclasses, logging, multiprocessing, os, pathlib, pickle
import helper
from flowline_agents import Agent

parser = argparse.ArgumentParser()
parser.add_argument("--level", type=int, default=3)
options, HERE = parser.parse_args(), pathlib.Path(__file__).parent
print("loading")
os.system("echo loading")
os.chdir(HERE.parent)

@dataclasses.dataclass
class Config:
    level: int
    tags: frozenset = frozenset("abcdef")

def work(make_env):
    env = make_env()
    env.reset(options={"state": (0, 0, 1, 0)})
    env.step(1)

def train(trial):
    logging.basicConfig(filename=HERE / f"{trial.seed}.log")
    atexit.register((HERE / f"{trial.seed}.closed").touch)
    config = pickle.loads(pickle.dumps(Config(options.level + helper.EXTRA)))
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        pool.map(work, [trial.make_env])
    return lambda seen: seen[:, 2] < config.level

agent = Agent("mine", train, observation="state")
"""


def test_a_file_loads_as_a_module_and_each_run_starts_clean_and_exits_normally(tmp_path, flowline):
    (tmp_path / "my-agent.py").write_text(UNRULY)
    (tmp_path / "helper.py").write_text("EXTRA = 1")
    words = ["compare", "one-failure", f"--algo={tmp_path / 'my-agent.py'}:agent", "--out", tmp_path / "out"]
    folder, shown = os.getcwd(), flowline(*words, "--seeds=0-1", "--processes=1", "--json")  # noqa: PTH109
    runs = json.loads(shown.out)["lines"][0]["agents"][0]["runs"]
    assert [(run["levels"], run["track"], run["steps_taken"]) for run in runs] == [
        ([4, 4], "simulator", 1)
    ] * 2
    assert {path.name for path in tmp_path.glob("?.*")} == {"0.log", "1.log", "0.closed", "1.closed"}
    assert os.getcwd() == folder  # noqa: PTH109

    assert "--resume" in flowline(*words).err
    assert flowline(*words, "--resume").status == 0
    (tmp_path / "my-agent.py").write_text(UNRULY.replace("< config.level", "<= config.level"))
    assert "its source has changed" in flowline(*words, "--resume").err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("import sys; sys.exit(4)", "exit status 4"),
        ("1 / 0", "ZeroDivisionError"),
        ("import flowline_agents as a; a.compare(out='again')", "__main__"),
        ("agents = 1", "no Agent or list of them called 'agent'"),
    ],
)
def test_a_file_that_does_not_load_says_why(text, message, tmp_path):
    (tmp_path / "json.py").write_text(text)
    with pytest.raises(InputError, match=message):
        train(agent=f"{tmp_path / 'json.py'}:agent", out=tmp_path / "run")


OWN_PPO = """
import gymnasium, io, multiprocessing, torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize
from flowline_agents import Agent

class Flipped(gymnasium.ActionWrapper):
    def action(self, action):
        return 1 - action

class Soft(torch.nn.Tanh):
    pass

def train(trial):
    multiprocessing.set_forkserver_preload(["stable_baselines3"])  # once, and not in each copy
    envs = make_vec_env(trial.make_env, 2, wrapper_class=Flipped, vec_env_cls=SubprocVecEnv,
                        vec_env_kwargs={"start_method": START})
    model = PPO("MlpPolicy", VecNormalize(envs), n_steps=128, gamma=trial.line.gamma, seed=trial.seed,
                policy_kwargs={"activation_fn": Soft}).learn(trial.steps)
    torch.save(Soft(), io.BytesIO())
    if trial.seed == 0:  # seed 1 leaves its envs open
        envs.close()
    return model

agent = Agent("own-ppo", train, steps=512)
"""


def rollout(run):
    """The mean return and its standard error, by the saved model and statistics in an env made here."""
    import gymnasium
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from flowline_agents import FlowlineVecEnv

    envs = FlowlineVecEnv(gymnasium.make_vec("Flowline-v0", 3000, line=run.line))
    envs = VecNormalize.load(run.path / "vec_normalize.pkl", envs)
    envs.training = envs.norm_reward = False
    envs.seed(0)
    model, seen, returns = PPO.load(run.path / "model.zip"), envs.reset(), 0
    for step in range(60):
        seen, rewards, *_ = envs.step(1 - model.predict(seen, deterministic=True)[0])
        returns += run.line.gamma**step * rewards
    return returns.mean(), returns.std() / np.sqrt(len(returns))


@pytest.mark.parametrize("where", ["file", "notebook"])
def test_a_users_ppo_on_a_normalised_subproc_env_agrees_with_a_rollout(where, tmp_path):
    line, out = make("one-failure").unwrapped.line.updated({"discount_rate": 0.4}), tmp_path / "out"
    if where == "file":
        (tmp_path / "mine.py").write_text(f"START = 'forkserver'\n{OWN_PPO}")
        compare(line, f"{tmp_path / 'mine.py'}:agent", out=out, seeds=[0, 1])
        (tmp_path / "mine.py").unlink()
    else:
        call = f"import flowline_agents as a\na.compare({line.to_dict()}, [agent], out='out', seeds=[0, 1])"
        define, again = f"START = 'fork'\n{OWN_PPO}", call.replace("seeds=", "resume=True, seeds=")
        cells = [nbformat.v4.new_code_cell(text) for text in (define, call, define, again)]
        notebook = nbformat.v4.new_notebook(cells=cells)
        NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    runs = [load_run(path) for path in sorted(out.glob("runs/*/*/seed-*"))]
    assert [(run.track, run.steps_taken, run.score["method"]) for run in runs] == [
        ("plain", 512, "exact")
    ] * 2
    for run in runs:
        mean, error = rollout(run)
        assert abs(run.score["value"] - mean) <= 4 * error + 0.002
        assert run.evaluate(load_model=True).value == evaluate(run.load_model()).value == run.score["value"]
    assert runs[0].load_model().get_vec_normalize_env().obs_rms.count > 512
