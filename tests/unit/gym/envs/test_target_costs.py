"""A line with a target: its field, the envs' reward and cost, and the wrapper that charges for the cost."""

import math
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

from flowline_baselines import evaluate
from flowline_gym import Event, InputError, line_family, load_line
from flowline_gym.wrappers import LagrangianRewards
from support import DISPATCHING, MIXED, changed, make, make_family, make_vec

LINES = {"stations": MIXED.with_target(0.3), "dispatching": DISPATCHING.with_target(0.2)}
LINE = changed("one-failure", max_jobs=4).with_target(0.45)


def test_prices_are_not_needed_and_are_said_once_to_play_no_part():
    with pytest.warns(UserWarning, match="profit, holding_cost, discount_rate: these play no part") as said:
        line = load_line(MIXED.to_dict() | {"min_throughput": 0.3})
    assert len(said) == 1
    with warnings.catch_warnings(action="error"):
        assert load_line(line.to_dict()) == line == pickle.loads(pickle.dumps(line)) == LINES["stations"]
        assert line.updated({"max_jobs": 5}).min_throughput == 0.3
    assert "profit" not in line.to_dict()


def test_a_line_without_a_target_has_no_trace_of_one():
    env = make(MIXED)
    env.reset(seed=0)
    assert "cost" not in env.step(1)[4]
    assert "min_throughput" not in MIXED.to_dict()


@pytest.mark.parametrize("bad", [0, -1, math.nan, math.inf, "much", True])
def test_a_bad_target_is_named(bad):
    with pytest.raises(InputError, match="min_throughput"):
        MIXED.with_target(bad)


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_a_sampled_step_pays_for_the_next_inventory_and_costs_one_unless_a_job_leaves(line):
    env, envs = make(line, reward="sampled"), make_vec(50, line, reward="sampled")
    assert env.unwrapped.cost_limit == envs.unwrapped.cost_limit
    assert env.unwrapped.cost_limit == pytest.approx(1 - line.min_throughput / line.uniformization_rate)
    for each, action in ((env, 1), (envs, np.ones(50, dtype=int))):
        each.reset(seed=0)
        costs = []
        for _ in range(200):
            _, reward, _, _, info = each.step(action)
            np.testing.assert_allclose(reward, -info["work_in_progress"], atol=1e-6)
            np.testing.assert_array_equal(info["cost"], info["event"] != Event.DEPARTURE)
            costs.append(info["cost"])
        assert 0 < np.mean(costs) < 1


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
@pytest.mark.parametrize("reward", ["expected", "sampled"])
def test_the_long_run_means_are_the_exact_inventory_and_throughput(line, reward):
    envs = make_vec(400, line, reward=reward, max_episode_steps=None)
    envs.reset(seed=0)
    steps = [envs.step(np.ones(400, dtype=int)) for _ in range(900)][300:]
    exact = evaluate(lambda seen: np.ones(len(seen), dtype=int), make(line))
    for by_copy, wanted in (
        (np.mean([step[1] for step in steps], axis=0), -exact.work_in_progress),
        (
            np.mean([step[4]["cost"] for step in steps], axis=0),
            1 - exact.throughput / line.uniformization_rate,
        ),
    ):
        assert by_copy.mean() == pytest.approx(wanted, abs=4.5 * by_copy.std() / 20)


def test_a_family_shares_its_target():
    lines = line_family(LINE, {"station2.failure_rate": (0.02, 0.05)}, 3)
    envs = make_family(lines, 4)
    envs.reset(seed=0)
    assert envs.step(np.ones(4, dtype=int))[4]["cost"].shape == (4,)
    with pytest.raises(InputError, match="min_throughput cannot vary"):
        line_family(LINE, {"min_throughput": (0.3, 0.4)}, 3)
    with pytest.raises(InputError, match="min_throughput"):
        make_family([LINE, LINE.with_target(0.4)])


@pytest.mark.parametrize("ours", [True, False], ids=["our vector env", "Gymnasium's"])
def test_the_wrapper_charges_each_steps_cost_and_nothing_for_a_reset(ours):
    def copies():
        options = {"max_episode_steps": 7, "reward": "sampled"}
        return make_vec(3, LINE, **options) if ours else SyncVectorEnv([lambda: make(LINE, **options)] * 3)

    bare, charged = copies(), LagrangianRewards(copies(), learning_rate=0, damping=0, multiplier=2.5)
    bare.reset(seed=0)
    charged.reset(seed=0)
    for _ in range(40):
        (_, rewards, _, _, info), paid = (
            bare.step(np.ones(3, dtype=int)),
            charged.step(np.ones(3, dtype=int))[1],
        )
        excess = np.where(info.get("_cost", False), info.get("cost", 0) - LINE.cost_limit, 0)
        np.testing.assert_allclose(paid, rewards - 2.5 * excess, atol=1e-6)


def test_the_multiplier_rises_while_the_target_is_missed_and_falls_while_it_is_passed():
    envs = LagrangianRewards(make_vec(100, LINE, max_episode_steps=None), 1e-4, damping=0, multiplier=1)
    envs.reset(seed=0)
    for _ in range(50):
        envs.step(np.zeros(100, dtype=int))
    assert envs.multiplier == pytest.approx(math.exp(1e-4 * 100 * 50))  # all of the output is missing
    for _ in range(1000):
        envs.step(np.ones(100, dtype=int))
    assert envs.multiplier < 1


def test_damping_adds_the_recent_shortfall():
    envs = LagrangianRewards(make_vec(10, LINE), learning_rate=0, damping=2, window=100, multiplier=1)
    envs.reset(seed=0)
    for _ in range(10):
        envs.step(np.zeros(10, dtype=int))
    assert math.log(envs.multiplier) == pytest.approx(2 * (1 - math.exp(-1)))


def test_scoring_through_the_wrapper_leaves_its_multiplier_alone():
    envs = LagrangianRewards(make_vec(4, LINE, observation="state"), multiplier=3)
    rule = lambda seen: seen[:, 2] < 3  # noqa: E731
    assert evaluate(rule, envs).value == evaluate(rule, make(LINE, observation="state")).value
    assert (envs.multiplier, envs.active) == (3, True)


def test_the_wrapper_names_what_is_wrong():
    for env in (make_vec(2), make(LINE), gymnasium.make_vec("CartPole-v1")):
        with pytest.raises(InputError, match=r"env: .*min_throughput"):
            LagrangianRewards(env)
    for name in ("learning_rate", "damping", "window", "multiplier"):
        with pytest.raises(InputError, match=f"{name}: "):
            LagrangianRewards(make_vec(2, LINE), **{name: -1})
