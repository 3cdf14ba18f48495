"""The sb3- agents are the library's own."""

import re

import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from benchmarks.tuning import __main__ as tuning
from benchmarks.tuning import search
from flowline_agents import LADDER, FlowlineVecEnv, train
from flowline_agents.legacy.names import OLD_NAMES
from flowline_agents.runs.overrides import recipe
from flowline_baselines import evaluate, policy_table, solve
from flowline_baselines.digits import percent
from flowline_gym import FlowlineVectorEnv, InputError, load_line
from flowline_gym.envs.stacks import layers_of
from flowline_gym.envs.usage import recording
from support import ROOT, train_recipe

CLASSES = {
    "sb3-ppo": stable_baselines3.PPO,
    "sb3-dqn": stable_baselines3.DQN,
    "sb3-a2c": stable_baselines3.A2C,
    "sb3-recurrent-ppo": sb3_contrib.RecurrentPPO,
}


def trained(name, steps, **changes):
    line = load_line("hidden-breakdown")
    with recording(line) as record:
        model = train_recipe(recipe(name, steps=steps, **changes), line)
        return model, record.steps(), record.uses()


@pytest.mark.parametrize("information", ["full", "status"])
@pytest.mark.parametrize("name", CLASSES)
def test_every_part_is_the_librarys_and_the_env_is_bare(name, information):
    model, steps, uses = trained(name, 2500, information=information)
    assert (type(model), uses) == (CLASSES[name], [])
    assert 1250 < steps == model.num_timesteps <= 2500
    buffer = model.replay_buffer if name == "sb3-dqn" else model.rollout_buffer
    for part in (buffer, model.policy.optimizer, *model.policy.modules()):
        assert type(part).__module__.startswith(("stable_baselines3.", "sb3_contrib.", "torch."))
    stacked = [VecFrameStack] * (information == "status" and name != "sb3-recurrent-ppo")
    layers = [type(layer) for layer in layers_of(model.get_env())]
    assert layers == [VecNormalize, *stacked, FlowlineVecEnv, FlowlineVectorEnv]


@given(st.sampled_from(list(CLASSES)), st.integers(2, 3_000_000))
def test_a_rollout_fits_any_budget_and_the_nearer_tuned_settings_are_taken(name, steps):
    own, nearer = (recipe(name, steps=each) for each in (steps, 10**5 if steps <= 550_000 else 10**6))
    assert own.rollout <= steps
    assert (own.learning_rate, own.layers, own.max_gamma) == (
        nearer.learning_rate,
        nearer.layers,
        nearer.max_gamma,
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"even_sampling": True}, "even_sampling"),
        ({"optimizer": "soap"}, "optimizer"),
        ({"algorithm": "dqn"}, "algorithm"),
        ({"steps": 100, "num_envs": 512}, "over the budget"),
        ({"sb3": {"policy_kwargs": {}}}, "recipe's own fields"),
    ],
)
def test_nothing_can_be_set_that_would_make_it_another_agent(changes, message):
    with pytest.raises(InputError, match=message):
        recipe("sb3-ppo", **changes)


@pytest.mark.processes
@pytest.mark.slow
def test_the_manuals_script_gives_a_runs_policy_exactly(tmp_path):
    page = (ROOT / "docs/agents.md").read_text(encoding="utf-8")
    script = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert re.findall(r"from flowline\S* import (.*)", script) == ["FlowlineVecEnv"]
    exec(script, made := {})
    run = train("three-failures", "sb3-ppo", out=tmp_path, steps=100_000)
    weights = (model.policy.parameters_to_vector() for model in (made["model"], run.load_model()))
    assert np.array_equal(*weights)
    assert np.array_equal(policy_table(made["model"], made["env"]), run.table())
    assert np.array_equal(run.evaluate().table, run.table())
    assert all(f"`{name}`" in page for name in OLD_NAMES)


@pytest.mark.filterwarnings("error:.*n_steps")
def test_an_n_step_dqn_loads_as_one_and_is_not_said_to_be_another(tmp_path):
    two_steps = {"sb3-dqn": {"sb3": {"n_steps": 2}}}
    run = train("one-failure", "sb3-dqn", out=tmp_path, steps=200, overrides=two_steps)
    assert run.load_model().replay_buffer.n_steps == 2


@pytest.mark.parametrize(
    ("name", "measure", "loss"),
    [
        pytest.param("mini-fab", "gap", "5.2%", marks=pytest.mark.slow),
        ("circuit-boards", "cost_gap", "67%"),
        ("stamping", "cost_gap", "80%"),
        ("two-layers-dispatch", "gap", "1.9%"),
        pytest.param("mini-fab-dispatch", "gap", "8.2%", marks=pytest.mark.slow),
        ("three-coats-dispatch", "gap", "2.7%"),
        ("mill-and-grind-dispatch", "gap", "6%"),
    ],
)
def test_what_the_manual_says_ppos_tuned_discount_alone_loses(name, measure, loss):
    line = load_line(name)
    gamma = recipe("sb3-ppo", steps=10**6).training_gamma(line)
    short_sighted = line.updated({"discount_rate": line.uniformization_rate * (1 - gamma) / gamma})
    score = evaluate(solve(short_sighted).policy.table, line)
    assert percent(getattr(score, measure)) == loss
    page = (ROOT / "docs" / ("dispatching.md" if line.dispatches else "results.md")).read_text(
        encoding="utf-8"
    )
    assert re.search(rf"optimum for that γ [^\n]* {re.escape(loss)}", page)


def test_the_shipped_settings_are_the_winners_of_the_record():
    assert tuning.FILE.read_text(encoding="utf-8") == tuning.settings_file()
    for each in tuning.SEARCHES:
        trials = each.trials()
        assert len(trials) == (16 if each.recurrent else 40)
        assert sorted(len(trial["retests"]) for trial in trials)[-5:] == [0, 3, 3, 3, 3]
        tried = {line for trial in trials for line in trial["scores"]}
        assert not tried & {*LADDER["unseen-lines"].lines, "stamping"}


def test_a_search_that_is_stopped_goes_on_to_the_same_end_and_chooses_by_retests(tmp_path, monkeypatch):
    seeds = []

    def score(fields, line, seed):
        seeds.append(seed)
        if len(seeds) == 20:
            raise KeyboardInterrupt
        return fields["learning_rate"] * (1 if seed < 200 else -1)

    monkeypatch.setattr(search, "_trained_score", score)
    monkeypatch.setattr(search, "TRIALS", 12)
    stopped, whole = (search.Search("a2c", 10**5, tmp_path / name) for name in "ab")
    for each in (stopped, whole):
        each.folder.mkdir()
    with pytest.raises(KeyboardInterrupt):
        stopped.run()
    assert len(stopped.trials()) == 6
    stopped.run()
    whole.run()
    assert stopped.trials() == whole.trials()
    assert set(seeds) == {*range(100, 112), 200, 201, 202}
    rates = sorted(trial["settings"]["learning_rate"] for trial in whole.trials())
    assert whole.best()["settings"]["learning_rate"] == rates[-4]
