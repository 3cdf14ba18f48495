"""Scores, losses and critics on a line with `dispatch`, against dense algebra on the exported matrices."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from flowline_baselines import (
    TablePolicy,
    ThresholdPolicy,
    check_critic,
    evaluate,
    evaluate_family,
    observations,
    simulate,
    solve,
)
from flowline_baselines.diagnosis.losses import loss_by_decision, worst_states
from flowline_gym import InputError
from support import DISPATCHING, DISPATCHING_FAMILY, REENTRANT, changed, make, make_family, make_vec
from support.dispatch_values import MDP, MOVES, SIZE, action_values, values

RNG = np.random.default_rng(0)
TABLE, ACTIONS = RNG.dirichlet(np.ones(6), SIZE), RNG.integers(6, size=SIZE)
ACTIONS[:9] = 1  # or the line might never start


def test_every_measure_of_a_table():
    score = evaluate(TABLE, DISPATCHING)
    assert (score.method, score.value) == ("exact", pytest.approx(values(TABLE)[0]))
    np.testing.assert_allclose(score.Q, action_values(TABLE))
    assert score.worst_regret == pytest.approx((score.solution.V - values(TABLE)).max())
    assert score.regret_by_state.sum() == pytest.approx(score.solution.value - values(TABLE)[0])
    nudge = RNG.normal(size=TABLE.shape) * TABLE * 1e-6
    moved = (TABLE + nudge) / (TABLE + nudge).sum(axis=1, keepdims=True)
    assert (score.gradient * nudge).sum() == pytest.approx(values(moved)[0] - score.value, rel=1e-4)
    average = evaluate(TABLE, changed(DISPATCHING, discount_rate=0))
    assert average.value == pytest.approx(8 * score.throughput - 0.7 * score.work_in_progress)


def test_actions_0_and_1_mean_what_they_mean_without_the_field():
    chances = RNG.random(SIZE)
    assert evaluate(chances, DISPATCHING).value == pytest.approx(evaluate(chances, REENTRANT).value)
    assert evaluate(ThresholdPolicy(DISPATCHING, 2)).value == pytest.approx(
        evaluate(ThresholdPolicy(REENTRANT, 2)).value
    )


class Remapped(gymnasium.ActionWrapper):
    def __init__(self, env, to):
        super().__init__(env)
        self.to, self.action_space = to, spaces.Discrete(len(to))

    def action(self, action):
        return self.to[action]


@pytest.mark.parametrize("to", [None, range(6), (3, 1, 5, 0, 2, 2), (3, 5)])
def test_greedy_and_stochastic_functions_are_scored_as_their_actions_reach_the_line(to):
    env = make(DISPATCHING, observation="index")
    env, reach = (env, np.eye(6)) if to is None else (Remapped(env, to), np.eye(6)[list(to)])
    sent, chances = ACTIONS % len(reach), RNG.dirichlet(np.ones(len(reach)), SIZE)
    for answers, table in ((sent, reach[sent]), (chances, chances @ reach)):
        score = evaluate(lambda seen, answers=answers: answers[seen], env)
        assert (score.method, score.value) == ("exact", pytest.approx(values(table)[0]))


def test_a_table_stands_only_under_wrappers_that_pass_its_actions_on():
    assert evaluate(TABLE, Remapped(make(DISPATCHING), range(6))).value == pytest.approx(values(TABLE)[0])
    with pytest.raises(InputError, match="it changes actions"):
        evaluate(TABLE, Remapped(make(DISPATCHING), (0, 1, 2, 3, 5, 4)))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (2 * TABLE, "sum to 1"),
        (TABLE[:, :5], "or 6 probabilities"),
        (ACTIONS + 1, "whole numbers from 0 to 5, not 6"),
        (lambda seen: action_values(TABLE)[seen], "take the argmax"),
        (lambda seen: 0.5 + 0 * seen, "give 6 probabilities"),
    ],
)
def test_what_is_not_a_policy_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, make(DISPATCHING, observation="index"))


def test_a_table_policy_draws_from_its_row_and_keeps_to_its_own_actions():
    policy = TablePolicy(DISPATCHING, TABLE, seed=0)
    sample_actions = policy.predict(np.full(40_000, 17))[0]
    np.testing.assert_allclose(np.bincount(sample_actions) / len(sample_actions), TABLE[17], atol=0.01)
    with pytest.raises(InputError, match="other actions"):
        evaluate(policy, REENTRANT)


def test_a_critic_is_judged_on_the_gap_between_the_two_best_actions():
    env, solution = make(DISPATCHING, observation="index"), solve(DISPATCHING)
    true = check_critic(lambda seen: solution.Q[seen] + 3, env)
    assert (true.bias, true.gap_error) == pytest.approx((3, 0), abs=1e-9)
    for state in np.flatnonzero(np.isfinite(true.true_gaps)):
        assert true.true_gaps[state] == pytest.approx(np.ptp(np.unique(solution.Q[state])[-2:]), abs=1e-9)
    doubled = check_critic(lambda seen: 2 * values(TABLE)[seen], env, policy=TABLE)
    q = np.array([MDP.R + MDP.gamma * (MOVES @ (scale * values(TABLE))).T for scale in (1, 2)])
    for state in np.flatnonzero(np.isfinite(doubled.gaps)):
        ranked = np.unique(q[0, state].round(11), return_index=True)[1][-2:]
        assert doubled.gaps[state] == pytest.approx(
            q[1, state, ranked[-1]] - q[1, state, ranked[0]], abs=1e-8
        )


class TakingTurns:
    """Two tables, on even and odd steps."""

    def predict(self, seen, state=None, episode_start=None):
        odd = np.zeros(len(seen), bool) if state is None else ~state
        return np.where(odd, ACTIONS[seen], 2), odd


@pytest.mark.parametrize("live", [False, True])
def test_a_policy_with_memory_gets_an_interval_that_covers(live):
    (first, paid), (second, paid_next) = (
        (MOVES[a, range(SIZE)], MDP.R[range(SIZE), a]) for a in (2, ACTIONS)
    )
    value = np.linalg.solve(
        np.eye(SIZE) - MDP.gamma**2 * first @ second, paid + MDP.gamma * first @ paid_next
    )[0]
    envs = make_vec(100, DISPATCHING, observation="index")
    envs = gymnasium.vector.VectorWrapper(envs) if live else envs
    scores = [simulate(TakingTurns(), envs, episodes=300, seed=seed) for seed in range(5)]
    assert sum(score.interval[0] <= value <= score.interval[1] for score in scores) >= 4
    assert all(
        score.method == "monte carlo" and np.ptp(score.interval) < 0.15 * abs(value) for score in scores
    )


def test_each_line_of_a_family_has_its_own_score():
    env = make_family(DISPATCHING_FAMILY, context=True)
    scores = evaluate_family(lambda seen: np.full(len(seen), 5), env)
    for score, line in zip(scores, env.unwrapped.lines, strict=True):
        assert score.value == pytest.approx(evaluate(np.full(len(observations(line)), 5), line).value)


def test_the_loss_is_laid_at_the_door_of_the_decision_that_caused_it():
    solution = solve(line := changed("two-layers-dispatch", max_jobs=4))
    best = solution.policy.table.argmax(axis=1)
    for name, bit in {"release": 1, "order at etch": 2, "order at litho": 4}.items():
        assert (line.action_meanings[bit] == "hold; litho: 2, 4; etch: 5, 3") == (name == "order at litho")
        table = 0.7 * np.eye(8)[best] + 0.3 * np.eye(8)[best ^ bit]
        score = evaluate(table, line)
        parts = {part: lost.sum() for part, lost in loss_by_decision(score).items()}
        assert parts == pytest.approx(dict.fromkeys(parts, 0) | {name: score.regret})
        assert score.regret > 0.01
        assert ("serves step" in worst_states(score)[0].mistake) == (name != "release")
        assert "30% of the time" in worst_states(score)[0].mistake


def test_at_a_shared_first_station_release_and_order_sum_to_the_loss():
    score = evaluate(TABLE, DISPATCHING)
    parts = loss_by_decision(score)
    assert list(parts) == ["release", "order at oven", "order at press"]
    np.testing.assert_allclose(sum(parts.values()), score.regret_by_state)
    assert all(part.min() >= 0 and part.sum() > 0 for part in parts.values())
