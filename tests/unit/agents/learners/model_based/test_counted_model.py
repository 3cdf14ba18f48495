"""The model-based agents' model of the env, and the reference learner."""

import json
from dataclasses import replace

import numpy as np
import pytest

from flowline_agents import Trial, reference
from flowline_agents.execution.agents import settings_of
from flowline_agents.execution.job import Job, execute
from flowline_baselines import to_mdp
from flowline_gym import InputError
from support import MIXED, REENTRANT, changed, make_vec
from support.counted_steps import LINE, gathered


@pytest.mark.parametrize("line", [LINE, REENTRANT], ids=["stations", "route"])
def test_the_model_is_the_lines_own_within_the_noise_of_its_counts(line):
    _, model, states = gathered(line, 600)
    mdp = to_mdp(line)
    assert model.tries.sum() == 300_000
    np.testing.assert_allclose(model.moves.sum(axis=1), 1)
    for action in (0, 1):
        errors = model.moves[action::2].toarray() - mdp.P[action].toarray()[np.ix_(states, states)]
        often = model.tries[:, action] > 50
        assert (np.abs(errors[often]).max(axis=1) * np.sqrt(model.tries[often, action])).max() < 2.5
    left_out = np.where(model.tries > 0, mdp.R[states] - model.rewards, np.nan)
    for j in np.unique(
        mdp.states[states, -1]
    ):  # what is taken from the rewards depends on the condition alone
        assert np.nanstd(left_out[mdp.states[states, -1] == j]) < 1e-9


def test_failures_are_counted_over_all_positions_and_departures_over_both_actions():
    _, model, states = gathered(LINE, 200)
    labels, moves, met = to_mdp(LINE).states[states], model.moves.toarray(), model.tries.sum(axis=1) > 0
    up = met & (labels[:, 3] == 0)
    assert np.ptp(moves[0::2][up][:, labels[:, 3] == 3].sum(axis=1)) < 1e-12
    fewer = labels[:, 2] < labels[up, 2, None]
    np.testing.assert_allclose(*((moves[action::2][up] * fewer).sum(axis=1) for action in (0, 1)))


@pytest.mark.parametrize("line", [MIXED, REENTRANT], ids=["stations", "route"])
def test_the_reference_estimates_every_figure_and_reads_none(line):
    envs, rng = make_vec(400, line, observation="index", max_episode_steps=None), np.random.default_rng(1)
    states, size, steps = envs.reset(seed=0)[0], envs.single_observation_space.n, []
    for _ in range(1000):
        actions = rng.integers(2, size=400)
        reached, rewards, *_ = envs.step(actions)
        steps, states = [*steps, (actions * size + states, reached, rewards)], reached
    data = [np.concatenate(each) for each in zip(*steps, strict=True)]
    found, truth = to_mdp(reference.estimated(line, *data)), to_mdp(line)
    for ours, theirs in zip(found.P, truth.P, strict=True):
        assert abs(ours - theirs).max() < 0.02
    assert pytest.approx(truth.R, abs=0.05) == found.R
    other = reference.with_rates(line, rng.uniform(0.01, 0.1, 99), profit=77)
    other = other.updated(
        {"uniformization_rate": line.uniformization_rate, "discount_rate": line.discount_rate}
    )
    assert reference.estimated(other, *data) == reference.estimated(line, *data)


def test_the_reference_is_near_the_optimum_in_ten_thousand_steps_and_is_never_plain():
    line, agent = changed(), reference.agent
    runs = [
        json.loads(execute(Job("a", line, agent, settings_of(agent), seed), print)["run.json"])
        for seed in range(5)
    ]
    assert np.median([run["score"]["gap"] for run in runs]) < 0.002
    assert {(run["track"], run["steps_taken"]) for run in runs} == {("simulator", 10_000)}
    hidden = settings_of(replace(agent, information="status"))
    with pytest.raises(InputError, match='needs "full"'):
        agent.train(Trial(line, 0, hidden, print))
