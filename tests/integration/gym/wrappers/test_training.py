"""Each training aid is measured from outside, and the task that it presents is solved exactly."""

import numpy as np
import pytest

from flowline_baselines import evaluate
from flowline_gym.wrappers import BothActions, CentreRewards, EvenSampling, FinishJobs, RandomStarts
from support.wrapped_tasks import SMALL, measure


def all_aids(envs):
    return RandomStarts(BothActions(CentreRewards(FinishJobs(EvenSampling(envs), 1), 0.9, 0.02)), 7)


@pytest.mark.parametrize("wrap", [EvenSampling, all_aids])
def test_the_measured_task_has_the_same_optimal_policy(wrap):
    rewards, moves = measure(wrap, SMALL, 50_000)
    values = np.zeros(len(rewards))
    for _ in range(1500):
        q = rewards + SMALL.gamma * (moves @ values).T
        values = q.max(axis=1)
    score = evaluate(q[:, 1] > q[:, 0], SMALL)
    assert score.worst_regret < 1e-9
    assert score.levels == [6, 5, 2, 0]
