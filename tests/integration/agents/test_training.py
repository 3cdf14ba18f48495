import csv
import io
import json
import re
import sys
from pathlib import PureWindowsPath

import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

from flowline_agents import Agent, TrainingError, compare, train
from flowline_agents.execution.agents import resolve_agents, settings_of
from flowline_agents.execution.job import Job, execute
from flowline_agents.learners.components.averaging import WeightAverage
from flowline_agents.learners.model_based.experience import Experience
from flowline_agents.learners.overrides import recipe
from flowline_agents.learners.registry import RECIPES
from flowline_agents.runs.storage import file_name
from flowline_agents.runs.trial import Trial
from flowline_baselines import (
    ConvergenceError,
    Solution,
    ThresholdPolicy,
    best_static,
    evaluate,
)
from flowline_baselines.scoring import score as score_module
from flowline_baselines.solvers import equations
from flowline_gym import FlowlineVectorEnv, InputError, InputWarning, load_line
from flowline_gym.audit.usage import recording
from support import REENTRANT, changed, make, python, untrained_model

SHORT = {
    "simulator-ppo": ("three-failures", 600_000),
    "simulator-dqn": ("three-failures", 1_000_000),
    "q-learning": ("three-failures", 6_000_000),
    "model-ppo": ("three-failures", 100_000),
    "model-dqn": ("three-failures", 100_000),
}


@pytest.mark.parametrize("name", SHORT)
def test_a_short_run_beats_the_best_static_policy_and_reloads(name, tmp_path):
    line, steps = SHORT[name]
    run = train(line, name, out=tmp_path / "run", seed=0, steps=steps)
    assert run.score["value"] > best_static(line).value
    assert run.curve()[0, 2] > run.curve()[-1, 2] == run.score["gap"]
    with (run.path / "policy.csv").open() as file:
        assert next(csv.reader(file)) == ["u", "v", "n", "j", "release"]

    code = "import json, sys, flowline_agents as a; s = a.load_run(sys.argv[1]).evaluate(load_model=True); "
    gap, table = json.loads(python(code + "print(json.dumps([s.gap, s.table.tolist()]))", run.path))
    assert (gap, table) == (run.score["gap"], run.table().tolist())


@pytest.mark.parametrize(
    "name", [name for name in RECIPES if not re.search("stock|recurrent|maskable|lagrangian", name)]
)
def test_the_exact_solution_does_not_steer_training(name, monkeypatch):
    few = {name: {"rounds": 5}} if name.startswith("model") else None
    (agent,) = resolve_agents([name], few, 5000, None)

    def trained():
        policy = agent.train(Trial(load_line(), 0, settings_of(agent), lambda share: None))
        if name == "q-learning":
            return policy(np.arange(360))
        return (policy if name.startswith(("sb3", "shaped")) else policy[0]).policy.parameters_to_vector()

    scored = trained()
    # With scoring off, there is no solution to be had: every solver goes through one of these.
    monkeypatch.setattr(Trial, "record", lambda *_: None)
    monkeypatch.setattr(Solution, "__getattribute__", lambda *_: pytest.fail("training read a solution"))
    for kind in (equations.FactoredEquations, equations.SweptEquations):
        monkeypatch.setattr(kind, "__init__", lambda *_, **__: pytest.fail("training solved the line"))
    assert np.array_equal(scored, trained())


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
@pytest.mark.parametrize(
    ("name", "information"), [("model-ppo", "full"), ("model-dqn", "full"), ("model-ppo", "status")]
)
def test_model_based_recipes_are_told_nothing_of_the_line(name, information):
    """In another unit of money the env's observations are the same, and so must the learning be."""

    def trained(factor):
        line = changed("hidden-breakdown", profit=10 * factor, holding_cost=1.5 * factor)
        (agent,) = resolve_agents([name], {name: {"rounds": 5}}, 5000, information)
        trial = Trial(line, 0, settings_of(agent), lambda share: None)
        trial.record = lambda *_: None
        with recording(line) as record:
            model, _ = agent.train(trial)
            assert record.uses() == []
        wrapper = getattr(model.get_env(), "venv", model.get_env()).env
        assert (type(wrapper), type(wrapper.env)) == (Experience, FlowlineVectorEnv)
        assert len(wrapper.columns) > 0
        return model.policy.parameters_to_vector()

    assert np.array_equal(trained(1), trained(4))


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
@pytest.mark.parametrize(
    ("name", "information"),
    [
        ("model-ppo", "status"),
        *((name, "full") for name in RECIPES if re.match("stock|model|simulator", name)),
    ],
)
def test_a_saved_model_of_every_recipe_goes_on_training_in_a_plain_env(name, information):
    own = recipe(name, information=information)
    model = untrained_model(own.model_copy(update={"num_envs": 4, "steps": 1000}))
    model.save(file := io.BytesIO())
    env = (
        VecFrameStack(
            DummyVecEnv([lambda: make(observation=own.observation, information=own.information)]), own.frames
        )
        if own.frames > 1
        else make(observation=own.observation)
    )
    sizes = {"n_steps": 8} if own.algorithm == "ppo" else {"learning_starts": 0, "buffer_size": 64}
    for algorithm in {type(model), {"ppo": PPO, "dqn": DQN}[own.algorithm]}:
        loaded = algorithm.load(io.BytesIO(file.getvalue()), env=env, **sizes)
        weights = loaded.learn(16).policy.parameters_to_vector()
        assert np.isfinite(weights).all()
        assert not np.array_equal(weights, model.policy.parameters_to_vector())


def trained_here(name, steps, **changes):
    (agent,) = resolve_agents([name], {name: changes}, steps, None)
    trial = Trial(load_line("one-failure"), 0, settings_of(agent), lambda share: None)
    trial.record = lambda *_: None
    return agent.train(trial)[0]


def reloaded_in_one_env(model, **sizes):
    model.save(file := io.BytesIO())
    return type(model).load(io.BytesIO(file.getvalue()), env=make("one-failure"), **sizes)


def test_a_loaded_dqn_goes_on_from_where_it_was():
    model = trained_here("model-dqn", 30_000, updates=1)
    loaded = reloaded_in_one_env(model, batch_size=64, buffer_size=1000)
    before = model.reward_scale.update(1, weight=0)
    assert loaded.reward_scale.update(1, weight=0) == before
    assert loaded.learn(300, reset_num_timesteps=False).num_timesteps > model.num_timesteps


def test_a_loaded_ppo_goes_on_from_where_it_was():
    model = trained_here("model-ppo", 70_000, updates=1)
    loaded = reloaded_in_one_env(model, batch_size=8)
    before = model.rollout_buffer_kwargs["scale"].update(1, weight=0)
    assert loaded.rollout_buffer_kwargs["scale"].update(1, weight=0) == before
    assert loaded.learn(80, reset_num_timesteps=False).num_timesteps > model.num_timesteps


def test_a_recipes_final_weights_are_the_average_and_not_the_last(monkeypatch):
    offered, offer = [], WeightAverage.offer

    def watch(average, done):
        offer(average, done)
        offered[:] = average._samples

    monkeypatch.setattr(WeightAverage, "offer", watch)
    weights = trained_here("model-dqn", 20_000, updates=1, averaged_share=0.6).policy.parameters_to_vector()
    assert len(offered) > 5
    assert weights == pytest.approx(np.mean(offered, axis=0), abs=1e-7)


def test_a_recipe_with_memory_gets_a_marked_estimate_and_reloads(tmp_path):
    run = train(
        changed("hidden-breakdown", discount_rate=0.2),
        "model-ppo",
        information="status",
        out=tmp_path,
        steps=100_000,
        overrides={"model-ppo": {"checkpoints": 2, "rounds": 10}},
    )
    assert (run.track, run.score["method"]) == ("plain", "monte carlo")
    assert run.score["interval"][0] < run.score["value"] == run.evaluate(load_model=True).value
    assert (run.evaluate().value, run.evaluate().method) == (run.score["value"], "monte carlo")
    assert (tmp_path / "curve.csv").read_text().count("monte carlo") == len(run.curve()) == 2
    with pytest.raises(InputError, match="has memory"):
        run.table()


def test_a_route_trains_with_every_aid(tmp_path):
    run = train(REENTRANT, "simulator-dqn", out=tmp_path, steps=20_000)
    assert (tmp_path / "policy.csv").read_text().startswith("n2,n3,n4,j,release\n")
    assert (run.evaluate(load_model=True).table == run.table()).all()
    assert run.simulator_uses == [
        "forks the env",
        "reads the true state",
        "restarts in chosen states",
        "steers the random numbers",
    ]


def test_a_run_is_not_lost_to_a_measure_that_cannot_be_computed(monkeypatch):
    def refuse(*_):
        raise ConvergenceError("precision runs out")

    monkeypatch.setattr(score_module, "totals", refuse)
    agent = Agent("mine", lambda trial: ThresholdPolicy(trial.line, 3))
    stored = json.loads(
        execute(Job("a", load_line(), agent, settings_of(agent), 0), lambda share: None)["run.json"]
    )
    assert (stored["score"]["worst_regret"], stored["training_gamma"]) == (None, None)
    assert stored["score"]["gap"] == evaluate(ThresholdPolicy("three-failures", 3)).gap


@pytest.mark.processes
def test_the_exit_status_is_the_true_one(tmp_path):
    with pytest.raises(TrainingError, match="exit status 3"):
        train(agent=Agent("leaves", lambda trial: sys.exit(3)), out=tmp_path)


@pytest.mark.parametrize("name", ["aux", "con", "nul", "com1", "lpt9", "PRN"])
def test_no_folder_takes_a_name_that_windows_reserves(name):
    assert not PureWindowsPath(file_name(name)).is_reserved()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("normalize_advantage: no", False),
        ("normalize_advantage: On", True),
        ("vf_coef: .5", 0.5),
        ("n_steps: 1_024", 1024),
        ("device: cpu", "cpu"),
    ],
)
def test_yaml_overrides_reach_sb3_with_their_types(text, value, tmp_path):
    (tmp_path / "a.yaml").write_text(f"ppo:\n  sb3: {{{text}}}")
    (agent,) = resolve_agents(None, tmp_path / "a.yaml", None, None)
    assert repr(settings_of(agent)["sb3"][text.split(":")[0]]) == repr(value)


@pytest.mark.parametrize(
    "text", ['normalize_advantage: "no"', "vf_coef: half", "n_steps: 010", "n_steps: 1:30"]
)
def test_yaml_overrides_that_would_be_misread_are_refused(text, tmp_path):
    (tmp_path / "a.yaml").write_text(f"ppo:\n  sb3:\n    {text}")
    with pytest.raises(InputError, match=text.split(":")[0]):
        resolve_agents(None, tmp_path / "a.yaml", None, None)


def test_hidden_information_stays_hidden(tmp_path):
    run = train(agent="simulator-dqn", out=tmp_path, steps=20_000, information="status")
    by_condition = run.evaluate().table.reshape(-1, 4)
    assert (by_condition[:, 1:] == by_condition[:, 1:2]).all()
    assert run.load_model().observation_space == make(information="status").observation_space


def test_an_existing_run_is_never_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for out, message in ((tmp_path, "not empty"), (tmp_path / "notes.txt" / "run", "is a file")):
        with pytest.raises(InputError, match=message):
            train(agent="q-learning", out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failed_run_raises_and_leaves_nothing(tmp_path):
    with pytest.raises(TrainingError, match="ZeroDivisionError"):
        train(agent=Agent("broken", lambda trial: 1 / 0), out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"ppo": {"lerning_rate": 1}}, "did you mean 'learning_rate'"),
        ({"ppo": {"learning_rate": -1}}, "learning_rate: must be greater than 0"),
        ({"ppo": {"dueling": True}}, "dueling"),
        ({"simulator-ppo": {"dueling": True}}, "no effect on ppo"),
        ({"ppo": {"sb3": {"n_epoch": 1}}}, "did you mean 'n_epochs'"),
        ({"ppo": {"sb3": {"gamma": 1}}}, "recipe's own fields"),
        ({"simulator-ppo": {"sb3": {"ent_coef": 0}}}, "recipe's own fields"),
        ({"pop": {"steps": 1}}, "base"),
        ({"steps": 1}, "table of settings"),
        ({"dqn": {"steps": 1}}, "not being trained"),
    ],
)
def test_bad_overrides_are_refused_before_training(overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(agent=next(iter(overrides.keys() & RECIPES.keys()), "ppo"), out=tmp_path, overrides=overrides)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (
            "toml",
            '[mine]\nbase = "simulator-ppo"\nlearning_rate = 1e-3\neven_sampling = false\nsb3.n_epochs = 3',
        ),
        (
            "yaml",
            "mine:\n  base: simulator-ppo\n  learning-rate: 1e-3\n  even_sampling: false\n  sb3: "
            "{n_epochs: 3}",
        ),
    ],
)
def test_overrides_from_a_file_reach_the_model(suffix, text, tmp_path):
    (tmp_path / f"r.{suffix}").write_text(text)
    run = train(agent="mine", out=tmp_path / "run", steps=1, overrides=tmp_path / f"r.{suffix}")
    model = run.load_model()
    assert (model.n_epochs, model.n_steps, model.lr_schedule(1), run.settings["even_sampling"]) == (
        3,
        8,
        1e-3,
        False,
    )


def test_a_recipe_that_improves_does_not_change_a_comparison_that_has_begun(tmp_path, monkeypatch):
    first = compare("one-failure", "q-learning", out=tmp_path, steps=2000)
    monkeypatch.setitem(RECIPES, "q-learning", recipe("q-learning", num_envs=8))
    with pytest.warns(InputWarning, match="keeps the settings"):
        later = compare("one-failure", "q-learning", out=tmp_path, steps=2000, seeds=[1])
    assert [run.settings for run in later.runs] == [first.runs[0].settings] * 2


@pytest.mark.parametrize("name", ["model-ppo", "model-dqn"])
@pytest.mark.parametrize("steps", [1, 7, 999, 33_333])
def test_a_model_based_recipe_never_passes_its_budget(name, steps):
    line = load_line("one-failure")
    with recording(line) as record:
        trained_here(name, steps, updates=1)
        assert 0.95 * steps - 4 <= record.steps() <= steps


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("stock-ppo", {"reward_spread": 0.1}),
        ("stock-dqn", {"dueling": True}),
        ("model-ppo", {"doubt": 0}),
        ("sb3-ppo", {"base": "model-ppo"}),
        ("sb3-ppo", {"reward": "shaped"}),
    ],
)
def test_an_override_cannot_make_a_recipe_another_agent(name, changes):
    with pytest.raises(InputError, match=f"{next(iter(changes))}|another agent"):
        resolve_agents([name], {name: changes}, 1000, None)
