"""agents/train_ppo.py and agents/train_dqn.py are the recipes of those names, written out."""

import ast
import importlib
import runpy
import sys
import tomllib

import numpy as np
import pytest

from flowline_agents import train
from support import ROOT

TUNED = tomllib.loads((ROOT / "agents/flowline_agents/learners/library/tuned.toml").read_text("utf-8"))
RECIPES = [(algorithm, reward) for algorithm in ("ppo", "dqn") for reward in ("expected", "shaped")]


def script(algorithm):
    return ROOT / f"agents/train_{algorithm}.py"


def recipe_name(algorithm, reward):
    return f"{'shaped' if reward == 'shaped' else 'sb3'}-{algorithm}"


@pytest.mark.parametrize(("algorithm", "reward"), RECIPES)
def test_a_script_trains_the_same_network_as_its_recipe(algorithm, reward, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = ["--line=one-failure", f"--reward={reward}", "--steps=3100", "--seed=3"]
    monkeypatch.setattr(sys, "argv", ["script", *arguments])
    made = runpy.run_path(str(script(algorithm)), run_name="__main__")
    run = train("one-failure", recipe_name(algorithm, reward), out=tmp_path / "run", steps=3100, seed=3)

    weights = (model.policy.parameters_to_vector() for model in (made["model"], run.load_model()))
    assert np.array_equal(*weights)
    assert made["score"].gap == run.score["gap"]
    assert str(made["score"]) in capsys.readouterr().out
    assert (tmp_path / made["picture"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("algorithm", "reward"), RECIPES)
def test_a_script_has_its_recipes_settings_at_every_budget(algorithm, reward):
    rows, by_budget = (
        runpy.run_path(str(script(algorithm)))["TUNED"][reward],
        TUNED[recipe_name(algorithm, reward)],
    )
    assert list(map(str, rows["budget"])) == list(by_budget)
    for column, recipe in enumerate(by_budget.values()):
        own = {name: row[column] for name, row in rows.items() if name != "budget"}
        own |= {"activation": own["activation"].__name__.lower(), "layers": [own.pop("units", 32)] * 2}
        expected = {**recipe, **recipe["sb3"]}
        assert expected.pop("train_freq", 1) == 1
        assert own == {
            name: value for name, value in expected.items() if name not in ("sb3", "hidden_frames")
        }


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_script_uses_only_public_names(algorithm):
    nodes = ast.walk(ast.parse(script(algorithm).read_text("utf-8")))
    ours = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("flowline")]
    assert ours
    for node in ours:
        assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
