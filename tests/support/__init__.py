"""Lines and helpers that several test files use."""

import importlib
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
from hypothesis import strategies as st

from flowline_agents.learners.registry import LEARNERS
from flowline_baselines import to_mdp
from flowline_gym import line_family, load_line

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
ENV_ID = "flowline_gym:Flowline-v0"
FAMILY_ID = "flowline_gym:FlowlineFamily-v0"
VARY = {"holding_cost": (0.25, 1.5), "station2.failures.2.repair_rate": (0.02, 0.2)}


def make(line="three-failures", **options):
    return gymnasium.make(ENV_ID, line=line, **options)


def make_vec(copies, line="three-failures", **options):
    return gymnasium.make_vec(ENV_ID, num_envs=copies, line=line, **options)


def make_family(lines, copies=None, **options):
    """A family's single env, or with `copies` its vector env."""
    if copies is None:
        return gymnasium.make(FAMILY_ID, lines=lines, **options)
    return gymnasium.make_vec(FAMILY_ID, num_envs=copies, lines=lines, **options)


def changed(line="three-failures", **changes):
    """A line with fields changed; a double underscore stands for a dot."""
    return load_line(line).updated({key.replace("__", "."): value for key, value in changes.items()})


def python(code, *arguments, **options):
    """The output of a fresh Python process, which must succeed."""
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


# Erlang processing into parallel machines, with Erlang repairs and failures at both stations.
MIXED = load_line(
    {
        "profit": 8,
        "holding_cost": 1.5,
        "discount_rate": 0.2,
        "max_jobs": 4,
        "station1": {
            "processing_rate": 1.3,
            "phases": 2,
            "failure_rate": 0.1,
            "failures": [{"probability": 1, "repair_rate": 0.7}],
        },
        "station2": {
            "processing_rate": 0.6,
            "machines": 2,
            "failure_rate": 0.3,
            "failures": [
                {"probability": 0.75, "repair_rate": 0.9},
                {"probability": 0.25, "repair_rate": 0.2, "repair_phases": 2},
            ],
        },
    }
)


# A route that comes back to its first station, with parallel machines and an Erlang repair.
REENTRANT = load_line(
    {
        "profit": 8,
        "holding_cost": 0.7,
        "discount_rate": 0.1,
        "max_jobs": 3,
        "route": [
            {"station": "oven", "processing_rate": 0.9},
            {"station": "press", "processing_rate": 1.7},
            {"station": "oven", "processing_rate": 1.2},
            {"station": "press", "processing_rate": 2.1},
        ],
        "stations": [
            {
                "name": "oven",
                "machines": 2,
                "failure_rate": 0.2,
                "failures": [{"probability": 1, "repair_rate": 0.6}],
            },
            {
                "name": "press",
                "failure_rate": 0.3,
                "failures": [
                    {"probability": 0.7, "repair_rate": 0.9},
                    {"probability": 0.3, "repair_rate": 0.2, "repair_phases": 2},
                ],
            },
        ],
    }
)
DISPATCHING = REENTRANT.updated({"dispatch": True})


# Small families in which every kind of rate and price varies.
_WIDE = {"profit": (2, 20), "holding_cost": (0.2, 2), "failure_rate": (0.05, 0.8), "repair_rate": (0.2, 2)}
FAMILIES = {
    "stations": line_family(changed(MIXED, max_jobs=2), {**_WIDE, "station1.processing_rate": (0.4, 3)}, 3),
    "route": line_family(changed(REENTRANT, max_jobs=2), {**_WIDE, "route.1.processing_rate": (0.4, 3)}, 3),
}
DISPATCHING_FAMILY = [line.updated({"dispatch": True}) for line in FAMILIES["route"]]


def assert_steps_follow(line, rate, origins, reached, rewards):
    """Steps from every state have the frequencies and mean rewards of the solver's matrices.

    A whole `rate` is an action's number.
    """
    mdp = to_mdp(line)
    mix = np.maximum(1 - np.abs(np.arange(len(mdp.P)) - rate), 0)
    size = len(mdp.R)
    draws = np.bincount(origins, minlength=size)
    seen = np.bincount(origins * size + reached, minlength=size**2).reshape(size, size) / draws[:, None]
    chances = sum(share * each for share, each in zip(mix, mdp.P, strict=True)).toarray()
    assert (np.abs(seen - chances) <= 5.5 * np.sqrt(chances * (1 - chances) / draws[:, None]) + 1e-12).all()
    means = np.bincount(origins, rewards) / draws
    spread = np.sqrt(np.bincount(origins, (rewards - means[origins]) ** 2)) / draws
    rounding = 10 * np.finfo(rewards.dtype).eps * np.abs(rewards).max() + 1e-12
    spread += (spread > rounding) * np.ptp(rewards) / draws  # a sample with few departures understates it
    assert (np.abs(means - mdp.R @ mix) <= 5.5 * spread + rounding).all()


def _rates(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda hundredths: hundredths / 100)


@st.composite
def stations(draw, machines=1, phases=1, types=0, repair_phases=1):
    count = draw(st.integers(1, machines))
    weights = draw(st.lists(st.integers(1, 9), min_size=min(types, draw(st.integers(0, 3))), max_size=types))
    return {
        "processing_rate": draw(_rates(0.4, 2)),
        "machines": count,
        "phases": draw(st.integers(1, phases)) if count == 1 else 1,
        "failure_rate": draw(_rates(0.01, 0.4)) if weights else 0,
        "failures": [
            {
                "probability": weight / sum(weights),
                "repair_rate": draw(_rates(0.03, 2)),
                "repair_phases": draw(st.integers(1, repair_phases)),
            }
            for weight in weights
        ],
    }


def lines(first, second):
    fields = {
        "profit": st.just(10),
        "holding_cost": _rates(0.6, 3),
        "discount_rate": st.sampled_from([0.1, 0, 0.02, 0.4]),
        "station1": first,
        "station2": second,
    }
    return st.fixed_dictionaries(fields).map(load_line)


section3_lines = lines(stations(phases=4), stations(phases=3, types=3))
section4_lines = lines(stations(machines=2, types=1), stations(machines=3, types=2))
any_lines = lines(stations(2, 2, 1, 2), stations(2, 2, 2, 2))


def train_recipe(settings, line, seed=0):
    """What a recipe's learner returns, with no learning curve."""
    return LEARNERS[settings.learner].train(settings, load_line(line), seed, lambda *_: None)


def untrained_model(settings, line="three-failures"):
    module = importlib.import_module(LEARNERS[settings.learner].module_name)
    return module.make_model(settings, load_line(line), 0)


def pausing_rule(states):
    """A rule that pauses its job whenever station 2 is down."""
    return (states[:, 2] < 3) & ((states[:, 3] == 0) | (states[:, 0] == 0))


def dense(line, table):
    """A table's visits from the start, and its value, by dense algebra."""
    mdp = to_mdp(line)
    moves = sum(table[:, [action]] * each.toarray() for action, each in enumerate(mdp.P))
    rewards, size = (table * mdp.R).sum(axis=1), len(table)
    if mdp.gamma < 1:
        visits = np.linalg.inv(np.eye(size) - mdp.gamma * moves)[0]
        return visits * (1 - mdp.gamma), visits @ rewards
    for _ in range(40):
        moves = (moves + np.eye(size)) @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    return moves[0], moves[0] @ rewards * line.uniformization_rate
