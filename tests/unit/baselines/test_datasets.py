"""A data set is recorded on the policy's own line, in the env's own space, with true probabilities."""

import numpy as np
import pytest

from flowline_baselines import TablePolicy, evaluate, solve
from flowline_baselines.datasets import record_dataset
from support import DISPATCHING, MIXED


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def recorded(policy, *line, **options):
    dataset = record_dataset("flowline/test-v0", policy, *line, episodes=2, steps=200, **options)
    return dataset, dataset.storage.metadata["policy_value"], dataset[1]


@pytest.mark.parametrize("line", [MIXED, DISPATCHING])
def test_the_line_is_the_policys_own_and_random_actions_are_counted(line):
    solution, count = solve(line), len(line.actions)
    dataset, value, episode = recorded(solution.policy, epsilon=0.3, observation="index")
    assert dataset.recover_environment().unwrapped.line == line
    assert value == pytest.approx(evaluate(0.7 * solution.policy.table + 0.3 / count, line).value)
    best = solution.predict(episode.observations[:-1])[0]
    np.testing.assert_allclose(
        episode.infos["action_probability"], 0.7 * (episode.actions == best) + 0.3 / count
    )
    assert set(episode.actions) == set(range(count))


def test_rates_are_recorded_as_rates():
    dataset, value, episode = recorded(TablePolicy(MIXED, np.full(len(solve(MIXED).V), 0.25)), action="rate")
    assert all(map(dataset.action_space.contains, episode.actions))
    assert (episode.actions == 0.25).all()
    assert value == pytest.approx(evaluate(np.full(len(solve(MIXED).V), 0.25), MIXED).value)
