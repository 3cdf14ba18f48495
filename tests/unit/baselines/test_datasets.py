"""A data set is recorded on the policy's own line, in the env's own space, with true probabilities."""

import numpy as np
import pytest

from flowline_baselines import TablePolicy, evaluate, solve, to_mdp
from support import DISPATCHING, MIXED
from support.datasets import recorded
from support.paid_rewards import paid


@pytest.mark.parametrize("line", [MIXED, DISPATCHING])
def test_the_line_is_the_policys_own_and_random_actions_are_counted(line):
    solution, count = solve(line), len(line.actions)
    dataset, value, episode = recorded(solution.policy, epsilon=0.3, observation="index")
    assert dataset.recover_environment().unwrapped.line == line
    assert value == pytest.approx(evaluate(0.7 * solution.policy.table + 0.3 / count, line).value)
    states, moves = episode.observations[:-1], np.array([each.toarray() for each in to_mdp(line).P])
    # With dispatching, the allowed action stands for all that do the same.
    alike = (moves[:, states] == moves[episode.actions, states]).all(axis=2)
    alike = alike if line.dispatches else np.arange(count)[:, None] == episode.actions
    is_best = alike[solution.predict(states)[0], np.arange(len(states))]
    np.testing.assert_allclose(episode.infos["action_probability"], 0.7 * is_best + 0.3 * alike.mean(axis=0))
    assert len(set(episode.actions)) > line.dispatches + 1
    assert not line.dispatches or episode.infos["action_mask"][np.arange(len(states)), episode.actions].all()


def test_on_a_long_run_line_each_episode_starts_where_the_last_ended_and_may_be_shaped():
    line = MIXED.updated({"discount_rate": 0})
    dataset, value, second = recorded(solve(line).policy, observation="index", reward="shaped")
    assert second.observations[0] == dataset[0].observations[-1] != 0
    np.testing.assert_allclose(
        second.rewards, paid(line, reward="shaped")[second.observations[:-1], second.actions]
    )
    assert value == pytest.approx(solve(line).value - line.profit * line.bottleneck_capacity)


def test_rates_are_recorded_as_rates():
    dataset, value, episode = recorded(TablePolicy(MIXED, np.full(len(solve(MIXED).V), 0.25)), action="rate")
    assert all(map(dataset.action_space.contains, episode.actions))
    assert (episode.actions == 0.25).all()
    assert value == pytest.approx(evaluate(np.full(len(solve(MIXED).V), 0.25), MIXED).value)
