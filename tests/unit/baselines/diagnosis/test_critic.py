"""A critic's error is right, whatever was done to its rewards."""

import numpy as np
import pytest
from gymnasium import wrappers

from flowline_baselines import ThresholdPolicy, check_critic, evaluate, solve
from flowline_gym import InputError
from flowline_gym.wrappers import CentreRewards, FinishJobs
from support import make, make_vec
from support.automata import after_a_while
from support.true_values import LINE, MDP, index_env, true_q, true_v

POLICY = ThresholdPolicy(LINE, 4)


@pytest.mark.parametrize("truth", [true_v, true_q])
def test_true_values_have_no_error_and_a_planted_bias_shows(truth):
    values = truth(POLICY.table)
    right, biased = (check_critic((values + b).__getitem__, index_env(), policy=POLICY) for b in (0, 2.5))
    assert (right.error, right.gap_error, right.blind_regret) == pytest.approx((0, 0, 0), abs=1e-9)
    assert (biased.error, biased.bias, biased.gap_error) == pytest.approx((2.5, 2.5, 0), abs=1e-9)
    assert right.notes == ()


def test_overestimation_is_that_of_the_best_action():
    best = solve(LINE)
    check = check_critic((best.Q + 0.7).__getitem__, index_env())
    assert (check.kind, check.overestimation, check.blind_regret) == (
        "action values",
        pytest.approx(0.7),
        None,
    )


def test_errors_are_weighted_by_visits_and_placed_against_the_regret():
    score, q = evaluate(POLICY), true_q(POLICY.table)
    state, unvisited = score.regret_by_state.argmax(), np.flatnonzero(score.visits == 0)
    q[state, 1] += 30
    q[unvisited] += 1000
    check = check_critic(q.__getitem__, index_env(), policy=POLICY)
    assert check.error == pytest.approx(np.sqrt(score.visits[state] * 900 / 2))
    assert check.blind_regret == pytest.approx(score.regret_by_state[state] / score.regret)


def test_values_give_the_gap_between_the_actions_by_looking_one_step_ahead():
    values = true_v(POLICY.table) + np.random.default_rng(0).normal(size=len(MDP.R))
    ahead = MDP.R[:, 1] - MDP.R[:, 0] + MDP.gamma * (MDP.P[1] - MDP.P[0]) @ values
    gaps = check_critic(values.__getitem__, index_env(), policy=POLICY).gaps
    visited = evaluate(POLICY).visits > 0
    np.testing.assert_allclose(gaps[visited], ahead[visited], atol=1e-9)


@pytest.mark.parametrize("reward", ["expected", "sampled"])
def test_a_scale_and_a_shift_in_the_env_are_undone(reward):
    env = wrappers.TransformReward(index_env(reward=reward), lambda paid: 0.1 * (paid - 2))
    values = true_v(POLICY.table, rewards=0.1 * (MDP.R - 2))
    check = check_critic((values + 0.3).__getitem__, env, policy=POLICY)
    assert (check.error, check.bias) == pytest.approx((3, 3))


def test_clipped_rewards_are_taken_as_they_are_or_refused():
    values = true_v(POLICY.table, rewards=MDP.R.clip(0, 1))
    check = check_critic(values.__getitem__, wrappers.ClipReward(index_env(), 0, 1), policy=POLICY)
    assert check.error == pytest.approx(0, abs=1e-9)
    assert "changed rewards" in check.notes[0]
    with pytest.raises(InputError, match="more than the state and the action"):
        check_critic(
            values.__getitem__, wrappers.ClipReward(index_env(reward="sampled"), 0, 1), policy=POLICY
        )


@pytest.mark.filterwarnings("ignore:env. FinishJobs")
def test_our_aids_are_allowed_for():
    envs = CentreRewards(FinishJobs(make_vec(16, LINE, observation="index"), 3), centre=1, scale=0.02)
    mid_job, table = MDP.states[:, 0] > 0, np.full(len(MDP.R), 0.6)
    rewards = MDP.R.copy()
    rewards[mid_job, 0] = MDP.R[mid_job, 1] - 3
    idle = MDP.P[0].multiply(~mid_job[:, None]) + MDP.P[1].multiply(mid_job[:, None])
    q = true_q(table, 0.02 * (rewards - 1), moves=(idle, MDP.P[1]))
    check = check_critic(q.__getitem__, envs, policy=lambda index: table[index])
    assert check.error == pytest.approx(0, abs=1e-6)


def test_a_learners_own_changes_are_undone_or_only_what_survives_is_compared():
    values = true_v(POLICY.table, rewards=0.2 * MDP.R - 1)

    def check(**told):
        return check_critic(values.__getitem__, index_env(), policy=POLICY, **told)

    assert check(reward_scale=0.2, reward_shift=-1).bias == pytest.approx(0, abs=1e-9)
    for unknown in (check(reward_scale=0.2, reward_shift=None), check(reward_scale=None)):
        assert (unknown.error, unknown.bias) == (pytest.approx(0, abs=1e-9), None)
        assert "level of the values is not known" in unknown.notes[-1]
    assert check().error > 10


def test_on_average_only_differences_are_compared():
    line = LINE.updated({"discount_rate": 0})
    score = evaluate(ThresholdPolicy(line, 4))
    check = check_critic((score.V + 9).__getitem__, make(line, observation="index"), policy=score.table)
    assert (check.error, check.bias) == (pytest.approx(0, abs=1e-9), None)


@pytest.mark.parametrize(
    ("critic", "options", "message"),
    [
        (lambda seen: seen[:, 0], {}, "pass the policy"),
        (lambda seen: seen, {"policy": POLICY}, "2 action values"),
        (lambda seen: seen[:, 0] * np.nan, {"policy": POLICY}, "not finite"),
        (lambda seen: seen[:, 0], {"policy": after_a_while(3, 2, 0)}, "has memory"),
        (lambda seen: seen[:, 0], {"policy": POLICY, "gamma": 0}, "gamma"),
        (lambda seen: seen[:, 0], {"policy": POLICY, "reward_scale": -1}, "reward_scale"),
        ("values", {}, "must be an SB3 model"),
    ],
)
def test_what_cannot_be_checked_is_refused(critic, options, message):
    with pytest.raises(InputError, match=message):
        check_critic(critic, make(LINE, observation="state"), **options)
