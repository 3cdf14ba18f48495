"""The model-based agents' model of the env, and the reference learner."""

import numpy as np
import pytest
import torch
from gymnasium import spaces

from flowline_agents.learners.components.relative import RewardScale
from flowline_agents.learners.model_based.expanding import LastFrameAndAge
from flowline_agents.learners.model_based.expansion import Expansion
from flowline_agents.learners.model_based.experience import Experience
from flowline_agents.sb3.tools import stacked
from flowline_baselines import evaluate, solve
from support import make_vec
from support.counted_steps import LINE, gathered


@pytest.mark.parametrize("rate", [0.1, 0])
def test_the_targets_come_to_the_true_gaps_whatever_the_critic_says(rate):
    line = LINE.updated({"discount_rate": rate})
    experience, model, states = gathered(line, 1500)
    expansion, scale = Expansion(experience, line.gamma, 1), RewardScale(1)
    wrong = np.random.default_rng(0).normal(size=(len(expansion.recount()), 2))
    for chances, q in (
        (None, solve(line).Q),
        (np.full(len(states), 0.6), evaluate(np.full(len(solve(line).V), 0.6), line).Q),
    ):
        expansion.refresh(wrong, scale, chances)
        errors = expansion.action_gaps / scale.factor - (q[:, 1] - q[:, 0])[states]
        assert np.sqrt(np.average(errors**2, weights=model.tries.sum(axis=1))) < 0.06


def test_a_network_reads_real_frames_as_the_situation_that_they_were_counted_as():
    experience = Experience(
        make_vec(50, "hidden-breakdown", information="status", max_episode_steps=None), 50, 8, 1
    )
    venv = stacked(experience, 8)
    venv.seed(0)
    seen, read = venv.reset(), LastFrameAndAge(spaces.Box(0, 1, venv.observation_space.shape), 8)
    read.aged[experience.aged_columns] = 1
    for _ in range(60):
        before, seen = seen, venv.step(np.ones(50, dtype=int))[0]
        counted = torch.as_tensor(experience.stacks()[experience.trail[-1]])
        assert torch.equal(read(torch.as_tensor(before)), read(counted))
    assert set(experience.ages) == set(range(8))
