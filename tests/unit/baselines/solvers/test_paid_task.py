"""Every truth is of the reward that was paid. The rewards here are read from the env itself."""

import numpy as np
import pytest

from flowline_agents import Agent, compare
from flowline_baselines import ThresholdPolicy, best_for_discount, check_critic, evaluate, simulate, to_mdp
from flowline_baselines.datasets import record_dataset
from flowline_gym import InputError
from support import MIXED, REENTRANT, changed, make, make_vec

LINES = {
    "discounted": MIXED,
    "route": REENTRANT,
    "long-run": changed(MIXED, discount_rate=0),
    "target": MIXED.with_target(0.3),
}


def paid_by_the_env(line, reward):
    """Shape (states, actions)."""
    states = to_mdp(line).states
    envs, columns = make_vec(len(states), line, reward=reward), []
    for action in (0, 1):
        envs.reset(seed=0, options={"state": states})
        columns.append(envs.step(np.full(len(states), action))[1])
    return np.column_stack(columns)


def moves_and_rewards(line, reward, table):
    mdp, paid = to_mdp(line), paid_by_the_env(line, reward)
    moves = (1 - table[:, None]) * mdp.P[0].toarray() + table[:, None] * mdp.P[1].toarray()
    return moves, (1 - table) * paid[:, 0] + table * paid[:, 1]


def mean_per_step(moves, rewards):
    return np.linalg.matrix_power(moves, 2**16)[0] @ rewards


@pytest.mark.parametrize("reward", ["expected", "shaped"])
@pytest.mark.parametrize("name", LINES)
def test_the_reward_rate_is_the_long_run_mean_of_what_the_env_pays(name, reward):
    score = evaluate(ThresholdPolicy(LINES[name], 2))
    truth = mean_per_step(*moves_and_rewards(LINES[name], reward, score.table))
    assert score.reward_rate(reward) == pytest.approx(truth, rel=1e-8)
    assert score.reward_rate("sampled") == score.reward_rate()


def test_on_a_long_run_line_the_value_is_the_reward_rate_per_unit_time():
    line = LINES["long-run"]
    score = evaluate(ThresholdPolicy(line, 2))
    assert score.reward_rate() * line.uniformization_rate == pytest.approx(score.value)
    assert simulate(ThresholdPolicy(line, 2), episodes=30).reward_rate() == pytest.approx(score.reward_rate())
    with pytest.raises(InputError, match="did you mean 'shaped'"):
        score.reward_rate("shape")


@pytest.mark.parametrize("reward", ["expected", "shaped"])
@pytest.mark.parametrize("name", LINES)
def test_a_data_sets_policy_value_is_that_of_its_own_rewards(name, reward):
    line, table = LINES[name], ThresholdPolicy(LINES[name], 1).table
    data = record_dataset("test/value-v0", table, line, episodes=1, steps=2, epsilon=0.2, reward=reward)
    moves, rewards = moves_and_rewards(line, reward, 0.8 * table + 0.1)
    truth = line.uniformization_rate * mean_per_step(moves, rewards)
    if line.gamma < 1:
        truth = np.linalg.solve(np.eye(len(moves)) - line.gamma * moves, rewards)[0]
    assert data.storage.metadata["policy_value"] == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize(("reward", "gap"), [("expected", 0.0014), ("shaped", 0.0154)])
def test_a_perfect_learner_solves_the_reward_that_it_is_paid(reward, gap):
    assert best_for_discount("two-layers", 0.9917, reward).gap == pytest.approx(gap, abs=5e-5)


def test_at_the_lines_own_discount_both_rewards_have_the_optimum():
    assert best_for_discount(REENTRANT, REENTRANT.gamma, reward="shaped").gap == 0


def test_a_report_gives_a_shaped_agent_the_perfect_learner_of_the_shaped_reward(tmp_path):
    mdp, paid, values = to_mdp(REENTRANT), paid_by_the_env(REENTRANT, "shaped"), 0
    for _ in range(300):
        q = paid + 0.85 * np.column_stack([moves @ (values + 0 * paid[:, 0]) for moves in mdp.P])
        values = q.max(axis=1)
    agent = Agent("perfect", lambda trial: q[:, 1] > q[:, 0] + 1e-12, gamma=0.85, reward="shaped")
    result = compare(REENTRANT, [agent], out=tmp_path).records.lines[0].agents[0]
    assert result.horizon.gap == pytest.approx(result.gap)
    assert result.gap != pytest.approx(best_for_discount(REENTRANT, 0.85).gap)


@pytest.mark.parametrize(("gamma", "said"), [(None, "are the same"), (0.85, "need not be")])
def test_the_critics_note_claims_the_same_action_gaps_only_at_the_lines_discount(gamma, said):
    checks = [
        check_critic(
            lambda index: 0.0 * index,
            make(REENTRANT, observation="index", reward=reward),
            policy=ThresholdPolicy(REENTRANT, 2),
            gamma=gamma,
        )
        for reward in ("expected", "shaped")
    ]
    assert said in " ".join(checks[1].notes)
    assert (checks[0].gap_size == pytest.approx(checks[1].gap_size)) == (gamma is None)
