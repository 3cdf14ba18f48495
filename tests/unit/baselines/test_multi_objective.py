"""The env with a vector reward, its exact front, and the score of a set of policies."""

import json

import gymnasium
import numpy as np
import pytest

from flowline_baselines import ThresholdPolicy, evaluate, evaluate_front, solve
from flowline_gym import InputError
from support import DATA, DISPATCHING, MIXED, changed, make

FRONT = json.loads((DATA / "targets.json").read_text())["front"]
SMALL = changed("one-failure", max_jobs=5)


def make_mo(line=SMALL, **options):
    return gymnasium.make("flowline_baselines:FlowlineMO-v0", line=line, **options)


def test_the_front_has_the_reference_utilities():
    front = np.array(
        make_mo(changed(FRONT["line"], **FRONT["changes"])).unwrapped.pareto_front(FRONT["gamma"])
    )
    for best in FRONT["best"]:
        assert (front @ best["weights"]).max() == pytest.approx(best["value"], abs=1e-7)
    slopes = np.diff(front[:, 1]) / np.diff(front[:, 0])
    assert (np.diff(front[:, 0]) > 0).all()
    assert (np.diff(slopes) < 0).all()


@pytest.mark.parametrize("line", [MIXED, DISPATCHING], ids=["stations", "dispatching"])
@pytest.mark.parametrize("reward", ["expected", "sampled"])
def test_the_vector_at_the_lines_prices_is_the_usual_reward(line, reward):
    vector, scalar = make_mo(line, reward=reward), make(line, reward=reward)
    vector.reset(seed=1)
    scalar.reset(seed=1)
    core, paid = vector.unwrapped, set()
    for action in np.random.default_rng(0).integers(vector.action_space.n, size=300) | 1:
        (seen, rewards, *_), (same, one, *_) = vector.step(action), scalar.step(action)
        assert (seen == same).all()
        assert rewards in core.reward_space
        assert line.gamma * rewards @ [line.profit, line.holding_cost] == pytest.approx(one, abs=1e-5)
        paid.add(tuple(rewards))
    assert (core.reward_dim, len(paid) > 3) == (2, True)


@pytest.mark.parametrize("gamma", [0.9, 0.99, 1])
def test_returns_are_those_of_the_scorer_and_the_loss_is_the_largest_over_a_grid_of_weights(gamma):
    env, policies = make_mo(), [ThresholdPolicy(SMALL, level) for level in (0, 2, 4)]
    score, steps = evaluate_front(policies, env, gamma), SMALL.uniformization_rate
    weights = np.linspace(0.001, 0.999, 60)
    losses = []
    for weight in weights:
        line = SMALL.with_prices(weight, 1 - weight, steps * (1 - gamma) / gamma)
        scale = gamma if gamma < 1 else steps
        utilities = score.returns @ [weight, 1 - weight]
        assert utilities[1] * scale == pytest.approx(evaluate(policies[1].table, line).value)
        losses.append(solve(line).value / scale - utilities.max())
    assert max(losses) <= score.utility_loss + 1e-12

    front, fine = np.array(env.unwrapped.pareto_front(gamma)), np.linspace(0, 1, 200_001)
    both = np.stack([fine, 1 - fine])
    worst = ((front @ both).max(axis=0) - (score.returns @ both).max(axis=0)).max()
    assert score.utility_loss == pytest.approx(worst, rel=1e-3)
    assert worst > 0


def test_sampled_episodes_have_the_exact_return():
    env, totals = make_mo(observation="state", max_episode_steps=60), []
    for episode in range(150):
        seen, total = env.reset(seed=episode)[0], np.zeros(2)
        for step in range(60):
            seen, rewards, *_ = env.step(int(seen[2] < 2))
            total += 0.85**step * rewards
        totals.append(total)
    (exact,) = evaluate_front([lambda seen: seen[:, 2] < 2], env, 0.85).returns
    assert (np.abs(np.mean(totals, axis=0) - exact) < 4 * np.std(totals, axis=0) / 150**0.5).all()


def test_bad_input_is_named():
    with pytest.raises(InputError, match="policies: "):
        evaluate_front([], make_mo(), 0.9)
    with pytest.raises(InputError, match="gamma"):
        make_mo().unwrapped.pareto_front(1.5)
    with pytest.raises(InputError, match="gamma"):
        evaluate_front([ThresholdPolicy(SMALL, 2)], make_mo(), -1)
