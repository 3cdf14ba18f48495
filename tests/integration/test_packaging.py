"""The package works once installed, away from the checkout."""

import importlib
import importlib.util
import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest

from support import ROOT, python

SPAWN = """
import functools, sys, gymnasium, flowline_agents, flowline_baselines, flowline_gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import SubprocVecEnv
for package in (flowline_agents, flowline_baselines, flowline_gym):
    assert package.__file__.startswith(sys.argv[1])
make = functools.partial(gymnasium.make, "flowline_gym:Flowline-v0")
venv = SubprocVecEnv([make, make], start_method="spawn")
model = PPO("MlpPolicy", venv, n_steps=32).learn(64)
print(model.num_timesteps, flowline_baselines.evaluate(model).method)
venv.close()
print(len(flowline_agents.compare("table2-10", "q-learning", out="out", steps=1000).runs))
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True
    )
    return next(folder.glob("*.whl"))


def test_the_wheel_is_whole_and_works_with_spawned_processes(wheel, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site := tmp_path / "site")
    assert len(list(site.glob("flowline_*/py.typed"))) == 4
    assert python(SPAWN, site, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(site)}).split() == [
        "64",
        "exact",
        "1",
    ]


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_install_solves_without_torch_and_compares_with_it(source, wheel, tmp_path):
    def run(program, *arguments):
        return subprocess.run(
            [tmp_path / "env/bin" / program, *arguments], cwd=tmp_path, capture_output=True, text=True
        )

    def install(extra):
        url = wheel.as_uri() if source == "wheel" else f"git+{ROOT.as_uri()}"
        done = run("pip", "install", "-c", ROOT / "constraints.txt", f"flowline-gym{extra} @ {url}")
        assert done.returncode == 0, done.stderr

    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    run("pip", "install", "pip>=25.1")  # older ones refuse `name @ git+file://`
    install("")
    assert "No module named 'torch'" in run("python", "-c", "import torch").stderr
    assert json.loads(run("flowline", "solve", "--json").stdout)["value"] == pytest.approx(46.44076653)
    assert (
        run("python", "-c", "import gymnasium; gymnasium.make('flowline_gym:Flowline-v0').reset()").returncode
        == 0
    )
    refused = run("flowline", "compare", "--out=out")
    assert (refused.returncode, "`agents` extra" in refused.stderr) == (2, True)
    install("[agents]")
    done = run("flowline", "compare", "--out=out", "--steps=20000", "--json")
    assert [agent["name"] for agent in json.loads(done.stdout)["lines"][0]["agents"]] == [
        "sb3-ppo",
        "sb3-dqn",
    ]


def test_the_oldest_versions_tested_are_the_lower_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = [
        *project["dependencies"],
        *(each for extra in project["optional-dependencies"].values() for each in extra),
    ]
    bounds = {re.sub(r"\[.*\]|,.*", "", each) for each in required}
    pins = (ROOT / "tests/oldest.txt").read_text().splitlines()[1:]
    assert {pin.replace("==", ">=") for pin in pins} == bounds


@pytest.mark.parametrize("package", ["flowline_gym", "flowline_baselines", "flowline_agents", "flowline_cli"])
def test_public_names_exist(package):
    module = importlib.import_module(package)
    assert [name for name in module.__all__ if not hasattr(module, name)] == []
