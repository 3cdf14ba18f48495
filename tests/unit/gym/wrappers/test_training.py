"""Each training aid is measured from outside, and the task that it presents is solved exactly."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from hypothesis import given

from flowline_baselines import evaluate, solve, to_mdp
from flowline_baselines.solvers.policy_iteration import from_policy, policy_iteration
from flowline_gym import InputError
from flowline_gym.wrappers import (
    BothActions,
    CentreRewards,
    EvenSampling,
    FinishJobs,
    LagrangianRewards,
    MaskInObservation,
    RandomStarts,
)
from support import DISPATCHING, MIXED, any_lines, changed, make, make_vec
from support.wrapped_tasks import SMALL, measure


@given(any_lines)
def test_centring_keeps_the_optimal_policy(line):
    rewards, _ = measure(lambda envs: CentreRewards(envs, 3.0, 0.01), line, 1)
    assert rewards == pytest.approx(0.01 * (to_mdp(line).R - 3))
    policy = policy_iteration(replace(solve(line).chain, rewards=rewards))[0]
    assert evaluate(policy, line).worst_regret < 1e-6


@given(any_lines)
def test_finishing_jobs_keeps_the_optimal_values(line):
    solution = solve(line)
    rewards, _ = measure(lambda envs: FinishJobs(envs, 2.0), line, 1)
    mid_job = solution.states[:, 0] > 0
    assert rewards[mid_job, 0] == pytest.approx(solution.chain.rewards[mid_job, 1] - 2)
    forced = policy_iteration(
        replace(solution.chain, rewards=rewards), start=from_policy(mid_job), free=~mid_job
    )[0]
    assert evaluate(forced, line).worst_regret < 1e-6


def test_even_sampling_is_far_closer_than_chance():
    exact = np.array([p.toarray() for p in to_mdp(SMALL).P])
    plain, even = (
        np.abs(measure(wrap, SMALL, 4000)[1] - exact).max() for wrap in (lambda envs: envs, EvenSampling)
    )
    assert even < plain / 10


@pytest.mark.parametrize("wrap", [RandomStarts, BothActions])
def test_transitions_and_rewards_are_left_alone(wrap):
    (rewards, moves), mdp = measure(wrap, SMALL, 4000), to_mdp(SMALL)
    assert (rewards == mdp.R).all()
    np.testing.assert_allclose(moves, [p.toarray() for p in mdp.P], atol=0.04)


def test_both_actions_reports_what_the_other_action_would_have_done():
    both, plain, other = BothActions(make_vec(64, MIXED)), make_vec(64, MIXED), make_vec(64, MIXED)
    for envs in (both, plain, other):
        envs.reset(seed=0)
    for actions in np.random.default_rng(0).integers(2, size=(50, 64)):
        other.reset(options={"state": plain.unwrapped.state})
        ours, taken, untaken = both.step(actions), plain.step(actions), other.step(1 - actions)
        assert all((ours[k] == taken[k]).all() for k in range(4))
        assert (ours[4]["finished"] == taken[4]["finished"]).all()
        assert (ours[4]["other_action"]["observation"] == untaken[0]).all()
        assert (ours[4]["other_action"]["reward"] == untaken[1]).all()


def test_random_starts_take_turns_and_reach_every_condition():
    envs = RecordEpisodeStatistics(
        RandomStarts(make_vec(64, observation="state", max_episode_steps=None), 16)
    )
    envs.reset(seed=0)
    starts = []
    for step in range(400):
        seen, _, terminated, truncated, info = envs.step(np.ones(64, dtype=int))
        assert (truncated.sum(), terminated.sum()) == (4, 0)
        assert (seen == envs.unwrapped.state).all()
        assert step < 16 or info["final_info"]["time"][truncated] == pytest.approx(16 / 4.1)
        starts += seen[truncated].tolist()
    assert [len(set(column)) for column in zip(*starts, strict=True)] == [2, 2, 23, 4]


def test_random_starts_keep_hidden_conditions():
    envs = RandomStarts(make_vec(500, information="status"), 1)
    envs.reset(seed=0, options={"state": (0, 0, 0, 3)})
    envs.step(np.ones(500, dtype=int))
    assert (envs.unwrapped.state[:, 3] == 3).mean() > 0.95


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RandomStarts(make()), "native vector env"),
        (lambda: EvenSampling(FinishJobs(make_vec(2), 1)), "directly"),
        (lambda: BothActions(FinishJobs(RandomStarts(make_vec(2)), 1)), "outside"),
        (lambda: BothActions(make_vec(2, action="rate")), "binary"),
        (lambda: FinishJobs(make_vec(2), -1), "penalty"),
        (lambda: CentreRewards(make_vec(2), 0, -1), "scale"),
    ],
)
def test_misuse_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_copies_with_unlike_targets_are_refused_one_multiplier():
    lines = [changed("three-failures-target", min_throughput=target) for target in (0.3, 0.55)]
    with pytest.raises(InputError, match="differ"):
        LagrangianRewards(SyncVectorEnv([lambda line=line: make(line) for line in lines]))


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_after_a_partial_reset_each_copy_is_shown_its_own_mask(mode):
    if mode == "sync" and gymnasium.__version__ < "1.1":
        pytest.skip("reset_mask came with Gymnasium 1.1")
    envs = MaskInObservation(make_vec(4, DISPATCHING, vectorization_mode=mode, action_mask=True))
    envs.reset(seed=0)
    for _ in range(60):
        before = envs.step(np.full(4, envs.single_action_space.n - 1))[0]["action_mask"].copy()
    after = envs.reset(options={"reset_mask": np.array([True, False, True, False])})[0]["action_mask"]
    at_start = make(DISPATCHING, action_mask=True).reset()[1]["action_mask"]
    assert after.tolist() == [at_start.tolist(), before[1].tolist(), at_start.tolist(), before[3].tolist()]
