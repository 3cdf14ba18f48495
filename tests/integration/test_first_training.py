"""The main job, end to end: a tiny PPO and a tiny DQN, each in its own process. `make test` runs this too."""

import numpy as np
import pytest

from flowline_agents import train
from flowline_baselines import to_mdp


@pytest.mark.processes
@pytest.mark.parametrize("agent", ["sb3-ppo", "sb3-dqn"])
def test_an_agent_learns_and_its_stored_score_is_that_of_dense_algebra(agent, tmp_path):
    run = train("one-failure", agent, out=tmp_path, steps=12_000)
    mdp, releases = to_mdp("one-failure"), run.table()[:, None]
    moves = (1 - releases) * mdp.P[0].toarray() + releases * mdp.P[1].toarray()
    rewards = ((1 - releases) * mdp.R[:, :1] + releases * mdp.R[:, 1:]).ravel()
    value = np.linalg.solve(np.eye(len(moves)) - mdp.gamma * moves, rewards)[0]
    assert run.score["value"] == pytest.approx(value, rel=1e-9)
    assert run.score["gap"] < 0.5  # never to release loses everything
    assert (run.track, run.has_model, len(run.curve()) > 1) == ("plain", True, True)
