import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from flowline_baselines import ThresholdPolicy, evaluate, solve, to_mdp
from flowline_gym import Event, InputError
from flowline_gym.chain import build_chain
from flowline_gym.envs import observations
from flowline_gym.envs.autoreset import AutoresetMode
from flowline_gym.envs.task import Task
from support import MIXED, REENTRANT, assert_steps_follow, changed, make, make_vec
from support.modes import INFORMATION, MODES, OBSERVATIONS, mode_id


@pytest.mark.parametrize("line", ["three-failures", REENTRANT], ids=["stations", "route"])
@pytest.mark.parametrize("mode", MODES, ids=mode_id)
def test_gymnasium_checker_passes_without_a_warning(mode, line):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(line, **mode).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("line", [MIXED, REENTRANT], ids=["stations", "route"])
@pytest.mark.parametrize("mode", MODES, ids=mode_id)
def test_single_and_vector_envs_take_the_same_steps(mode, line):
    env, envs = make(line, **mode), make_vec(1, line, **mode)
    assert data_equivalence(env.reset(seed=3)[0], envs.reset(seed=3)[0][0])
    env.action_space.seed(0)
    for _ in range(300):
        action = env.action_space.sample()
        one, many = env.step(action), envs.step(np.array([action]))
        assert data_equivalence(one[0], many[0][0])
        assert one[1:4] == tuple(each[0] for each in many[1:4])
        assert one[4] == {key: many[4][key][0] for key in one[4]}


@pytest.mark.parametrize("information", INFORMATION)
@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize(
    "line", [changed(max_jobs=300), MIXED, REENTRANT], ids=["long buffer", "mixed", "route"]
)
def test_every_observation_is_in_its_space_and_shows_what_it_should(line, observation, information):
    chain = build_chain(line)
    envs = make_vec(chain.size, line, observation=observation, information=information)
    batch, _ = envs.reset(options={"state": chain.states})
    assert envs.observation_space.contains(batch)
    assert batch.dtype == envs.single_observation_space.dtype

    shown = {
        "full": chain.states[:, 3:],
        "status": chain.conditions.up[chain.states[:, 3]],
        "none": chain.states[:, :0],
    }
    visible = np.hstack([chain.states[:, :3], shown[information]])
    rows = batch.reshape(chain.size, -1)
    assert len({len(np.unique(each, axis=0)) for each in (rows, visible, np.hstack([rows, visible]))}) == 1

    env = make(line, observation=observation, information=information)
    for seen in (env.reset(options={"state": chain.states[-1]})[0], env.step(1)[0]):
        assert env.observation_space.contains(seen)
        assert seen.dtype == env.observation_space.dtype


def test_features_keep_the_order_of_work():
    states = [(0, -work % 2, -(-work // 2), 0) for work in range(601)]
    features = make_vec(len(states), changed(max_jobs=300)).reset(options={"state": states})[0]
    steps = np.diff(features[:, 2:], axis=0)  # after the two phase features
    assert (steps >= 0).all()
    assert steps.any(axis=1).all()


@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_observations_are_the_same_without_a_stored_table(observation, monkeypatch):
    stored = make(observation=observation).unwrapped
    monkeypatch.setattr(observations, "_TABLE_BYTES", 0)
    computed = make(observation=observation).unwrapped
    computed.task.observer = observations.Observer(computed.task.chain, observation, "full")
    computed.run_as(computed.task)
    assert computed.task.observer.table is None
    options = {"state": (1, 1, 7, 2)}
    assert data_equivalence(stored.reset(seed=0, options=options), computed.reset(seed=0, options=options))
    assert data_equivalence(*([env.step(1) for _ in range(20)] for env in (stored, computed)))


@pytest.mark.parametrize("rate", [0, 1, 0.3])
@pytest.mark.parametrize("line", [changed(max_jobs=3), MIXED, REENTRANT], ids=["phases", "mixed", "route"])
def test_sampled_transitions_and_rewards_match_the_solvers_matrices(line, rate):
    mdp, draws = to_mdp(line), 3000
    size = len(mdp.R)
    origins = np.repeat(np.arange(size), draws)
    for reward in ("sampled", "expected"):
        envs = make_vec(
            size * draws,
            line,
            observation="index",
            reward=reward,
            action="rate" if 0 < rate < 1 else "binary",
        )
        envs.reset(seed=0, options={"state": mdp.states[origins]})
        reached, rewards, *_ = envs.step(np.full(len(origins), rate))
        assert_steps_follow(line, rate, origins, reached, rewards)
    np.testing.assert_allclose(rewards[::draws], mdp.R @ [1 - rate, rate], atol=1e-12)


@pytest.mark.parametrize("reward", ["expected", "sampled"])
@pytest.mark.parametrize("line", ["three-failures", MIXED, REENTRANT], ids=["default", "mixed", "route"])
def test_simulated_returns_agree_with_the_exact_value(line, reward):
    solution, envs = solve(line), make_vec(10_000, line, observation="state", reward=reward)
    seen, _ = envs.reset(seed=1)
    returns = np.zeros(envs.num_envs)
    for step in range(400):
        seen, rewards, *_ = envs.step(solution.policy.predict(seen)[0])
        returns += envs.unwrapped.gamma**step * rewards
    assert abs(returns.mean() - solution.value) < 4 * returns.std() / 100 < 0.04 * solution.value


def test_simulated_averages_agree_with_the_exact_ones():
    line = "three-failures-average"
    policy = ThresholdPolicy(line, [7, 4, 4, 1])
    envs = make_vec(500, line, observation="index", max_episode_steps=8000)
    seen, _ = envs.reset(seed=2)
    profit = jobs = 0
    for _ in range(8000):
        seen, rewards, _, _, info = envs.step(policy.predict(seen)[0])
        profit, jobs = profit + rewards.mean(), jobs + info["work_in_progress"].mean()
    score, time = evaluate(policy, envs), info["time"][0]
    measured = profit / time, info["finished"].mean() / time, jobs / 8000
    assert measured == pytest.approx((score.value, score.throughput, score.work_in_progress), rel=0.015)


def test_info_describes_the_step():
    env = make(MIXED, observation="state", max_episode_steps=10**6)
    (u, v, n, j), _ = env.reset(seed=0)
    up, events, finished = build_chain(MIXED).conditions.up.sum(axis=1), set(), 0
    for step in range(1, 3000):
        (u2, v2, n2, j2), _, _, _, info = env.step(1)
        causes = [
            (n2 < n, Event.DEPARTURE),
            (n2 > n, Event.TRANSFER),
            (u2 != u, Event.PHASE1),
            (v2 != v, Event.PHASE2),
            (up[j2] < up[j], Event.FAILURE),
            (up[j2] > up[j], Event.REPAIR),
            (j2 != j, Event.REPAIR_PHASE),
            (True, Event.NOTHING),
        ]
        event = next(event for happened, event in causes if happened)
        finished += n2 < n
        assert info == {
            "time": step / MIXED.uniformization_rate,
            "event": event,
            "finished": finished,
            "work_in_progress": n2 + (u2 > 0),
        }
        events.add(event)
        u, v, n, j = u2, v2, n2, j2
    assert events == set(Event) - {Event.PHASE2}


@pytest.mark.parametrize(
    "change",
    [
        {"profit": 9},
        {"holding_cost": 1},
        {"discount_rate": 0.3},
        {"max_jobs": 1},
        {"uniformization_rate": 9},
        {"station1.processing_rate": 1.5},
        {"station1.phases": 3},
        {"station1.failure_rate": 0.3},
        {"station1.failures.0.repair_rate": 0.2},
        {"station2.machines": 3},
        {"station2.processing_rate": 0.9},
        {"station2.failure_rate": 0.1},
        {"station2.failures.1.repair_phases": 3},
        {"station2.failures.0.probability": 0.25, "station2.failures.1.probability": 0.75},
    ],
    ids=lambda change: next(iter(change)),
)
def test_each_field_changes_the_env_the_vector_env_and_the_solver(change):
    def outcomes(line):
        env, envs = make(line), make_vec(4, line)
        env.reset(seed=0), envs.reset(seed=0)
        return (
            sum(env.step(1)[1] for _ in range(900)),
            sum(envs.step([1] * 4)[1].sum() for _ in range(900)),
            solve(line).value,
        )

    for old, new in zip(outcomes(MIXED), outcomes(MIXED.updated(change)), strict=True):
        assert new != pytest.approx(old)


def test_the_time_limit_truncates_and_nothing_terminates():
    env = make()
    env.reset(seed=0)
    assert [env.step(1)[2:4] for _ in range(1000)] == [(False, False)] * 999 + [(False, True)]
    assert env.unwrapped.gamma == pytest.approx(4.1 / 4.2)


def test_vector_episode_statistics_are_right_over_three_episodes():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(
        make_vec(3, max_episode_steps=40, observation="state")
    )
    assert envs.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
    envs.reset(seed=0)
    for _ in range(3):
        steps = [envs.step(np.ones(3, dtype=int)) for _ in range(40)]
        assert [step[3].all() for step in steps] == [False] * 39 + [True]
        assert steps[-1][4]["episode"]["l"].tolist() == [40] * 3
        assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))
        seen, rewards, terminated, truncated, info = envs.step(np.ones(3, dtype=int))
        assert not any(
            each.any() for each in (seen, rewards, terminated, truncated, info["time"], info["finished"])
        )


@pytest.fixture(params=["single", "vector"])
def env_and_wrap(request):
    """An env after its reset, and a function that turns one action into its kind of action."""
    env = make() if request.param == "single" else make_vec(3)
    env.reset(seed=0)
    return env, (lambda action: action) if request.param == "single" else (
        lambda action: np.array([1, action, 0])
    )


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["deepcopy", "pickle"]
)
def test_a_copy_in_mid_episode_goes_on_alike(env_and_wrap, clone):
    env, wrap = env_and_wrap
    for _ in range(950):
        env.step(wrap(1))
    twin = clone(env)
    assert twin.unwrapped.task.chain is env.unwrapped.task.chain
    assert data_equivalence(
        [env.step(wrap(1)) for _ in range(100)], [twin.step(wrap(1)) for _ in range(100)], exact=True
    )


def test_outputs_belong_to_the_caller(env_and_wrap):
    env, wrap = env_and_wrap
    twin, kept = copy.deepcopy(env), []
    for _ in range(60):
        step = env.step(wrap(1))
        kept.append((step, copy.deepcopy(step)))
        vandalised = twin.step(wrap(1))
        assert data_equivalence(step, vandalised, exact=True)
        for each in (*vandalised[:4], *vandalised[4].values()):
            if isinstance(each, np.ndarray):
                each[...] = 1
        vandalised[4].clear()
    assert all(data_equivalence(step, saved, exact=True) for step, saved in kept)


@pytest.mark.parametrize(
    "action", [1, True, np.int64(1), np.int32(1), np.uint8(1), np.array(1), 1.0], ids=repr
)
def test_every_form_of_an_action_steps_alike(env_and_wrap, action):
    env, wrap = env_and_wrap
    twin = copy.deepcopy(env)
    assert data_equivalence(
        [env.step(wrap(action)) for _ in range(20)], [twin.step(wrap(1)) for _ in range(20)]
    )


@pytest.mark.parametrize("action", [2, -1, np.nan, 0.5, np.int64(2), "1", None], ids=repr)
def test_bad_actions_are_refused_and_change_nothing(env_and_wrap, action):
    env, wrap = env_and_wrap
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match="action"):
        env.step(wrap(action))
    assert data_equivalence(env.step(wrap(1)), twin.step(wrap(1)))


@pytest.mark.parametrize("rate", [1.01, -0.1, np.nan])
def test_bad_rates_are_refused(rate):
    for env, action in ((make(action="rate"), [rate]), (make_vec(2, action="rate"), [[0.5], [rate]])):
        env.reset()
        with pytest.raises(InputError, match="rate from 0 to 1"):
            env.step(np.array(action))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": (2, 0, 1, 0)}, "u must be from 0 to 1"),
        ({"state": (0, 1, 0, 0)}, "v must be 0 when n is 0"),
        ({"state": (0, 0, 23, 0)}, "n must be from 0 to 22"),
        ({"state": (0, 0, 1, -1)}, "j must be from 0 to 3"),
        ({"state": (0, 0, 1.5, 0)}, "four whole numbers"),
        ({"state": (0, 0, 1)}, "four whole numbers"),
        ({"state": [(0, 0, 1, 0)] * 2}, "one for each"),
        ({"sate": (0, 0, 1, 0)}, "did you mean 'state'"),
    ],
)
def test_impossible_starts_are_refused(env_and_wrap, options, message):
    with pytest.raises(InputError, match=message):
        env_and_wrap[0].reset(options=options)


@pytest.mark.parametrize("mode", ["observation", "action", "reward", "information"])
def test_unknown_modes_are_refused(mode):
    with pytest.raises(InputError, match=mode):
        Task("three-failures", **{mode: "other"})


def test_stepping_before_a_reset_is_refused():
    for env, action in ((make(), 1), (make_vec(2), [1, 1])):
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step(action)


def test_envs_share_their_tables():
    first, second, many = make().unwrapped, make().unwrapped, make_vec(4).unwrapped
    assert first.task.observer is second.task.observer is many.task.observer
    assert np.shares_memory(first._tables[4], second._tables[4])
    assert np.shares_memory(first._tables[4], many._sampler.outcomes)


def test_version_0_keeps_its_trajectories():
    """A change here changes users' seeded results."""
    env = make(observation="state")
    env.reset(seed=0)
    assert [env.step(1)[0].tolist() for _ in range(300)][49::50] == [
        [0, 1, 8, 0],
        [0, 1, 14, 0],
        [1, 0, 12, 0],
        [1, 0, 19, 3],
        [0, 0, 22, 3],
        [0, 0, 22, 3],
    ]
