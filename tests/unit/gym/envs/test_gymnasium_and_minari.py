"""The contracts of Gymnasium and Minari, tried with their own classes."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import vector

from flowline_baselines import best_static, solve
from flowline_gym import FlowlineEnv, InputError, InputWarning, load_line, random_line
from flowline_gym.wrappers import BothActions, CentreRewards, RandomStarts
from support import DATA, MIXED, REENTRANT, make, make_vec

RUN = np.ones(3, dtype=int)
MIDDLE = np.array([False, True, False])


@pytest.mark.parametrize("name", ["line", "gamma"])
def test_the_line_cannot_be_assigned_to_no_effect(name):
    for env in (make(), make_vec(2)):
        with pytest.raises(AttributeError, match="read-only"):
            setattr(env.unwrapped, name, getattr(env.unwrapped, name))


@pytest.mark.parametrize(
    "line",
    [MIXED, REENTRANT, DATA / "plant/stamping.toml", "one-failure"],
    ids=["line", "route", "path", "name"],
)
def test_a_spec_survives_json(line):
    for env, remake in ((make(line), gymnasium.make), (make_vec(2, line), gymnasium.make_vec)):
        assert remake(EnvSpec.from_json(env.spec.to_json())).unwrapped.line == load_line(line)


@pytest.mark.interop
def test_minaris_collector_records_and_recovers_the_env():
    minari = pytest.importorskip("minari")
    env = minari.DataCollector(make(REENTRANT, max_episode_steps=5))
    env.reset(options={"minari_autoseed": False})
    for _ in range(5):
        env.step(1)
    with pytest.warns(UserWarning, match="set to None"):
        assert env.create_dataset("flowline/test-v0").recover_environment().unwrapped.line == REENTRANT


def test_an_option_for_someone_else_only_warns():
    with pytest.warns(InputWarning, match="difficulty"):
        make().reset(options={"difficulty": 3})
    for key in ("State", "start", "initial_state"):
        with pytest.raises(InputError, match=key):
            make().reset(options={key: (0, 0, 1, 0)})


@pytest.mark.skipif(gymnasium.__version__ < "1.1", reason="reset_mask came with Gymnasium 1.1")
def test_a_partial_reset_keeps_each_copys_own_episode_as_gymnasiums_vector_env_does():
    traces = []
    for mode in ("vector_entry_point", "sync"):
        envs = make_vec(3, vectorization_mode=mode, max_episode_steps=6, observation="state")
        envs.reset(seed=0, options={"state": (0, 0, 20, 0)})
        trace = []
        for step in range(30):
            if step in (2, 15):
                seen, info = envs.reset(options={"reset_mask": MIDDLE.copy()})
                trace.append(
                    (info["_time"].tolist(), seen[1].tolist(), step > 2 or (seen[:, 2] > 10).tolist())
                )
            seen, rewards, _, truncated, info = envs.step(RUN)
            fresh = info["time"] == 0
            assert not any(each[fresh].any() for each in (seen, rewards, info["finished"]))
            trace.append((truncated.tolist(), info["time"].round(9).tolist()))
        traces.append(trace)
    assert traces[0] == traces[1]


def test_centring_pays_nothing_for_the_copy_that_only_resets():
    envs = CentreRewards(make_vec(3, max_episode_steps=2), centre=5)
    envs.reset(seed=0)
    envs.step(RUN)
    envs.reset(options={"reset_mask": MIDDLE})
    envs.step(RUN)
    assert (envs.step(RUN)[1] == 0).tolist() == [True, False, True]


@pytest.mark.parametrize("mask", [np.zeros(3, dtype=bool), np.ones(2, dtype=bool), np.ones(3)])
def test_bad_masks_are_refused(mask):
    with pytest.raises(InputError, match="reset_mask"):
        make_vec(3).reset(options={"reset_mask": mask})


@pytest.mark.parametrize("limit", [None, 5])
def test_restarts_follow_gymnasiums_same_step_autoreset(limit):
    envs = vector.DictInfoToList(
        RandomStarts(BothActions(make_vec(3, observation="state", max_episode_steps=limit)), 3)
    )
    envs.reset(seed=0)
    for _ in range(20):
        seen, _, _, truncated, infos = envs.step(RUN)
        for state, ended, info in zip(seen, truncated, infos, strict=True):
            assert ("final_obs" in info) == ("final_info" in info) == ended == (info["time"] == 0)
            assert info["work_in_progress"] == state[2] + state[0]
            assert info["other_action"]["observation"].shape == (4,)
            if ended:
                assert info["final_info"]["work_in_progress"] == info["final_obs"][2] + info["final_obs"][0]


@pytest.mark.parametrize(
    ("aid", "beneath"),
    [
        (RandomStarts, lambda envs: vector.TransformObservation(envs, lambda seen: seen + 100)),
        (RandomStarts, vector.RecordEpisodeStatistics),
        (BothActions, vector.RecordEpisodeStatistics),
        (BothActions, vector.NormalizeObservation),
    ],
)
def test_a_training_wrapper_refuses_a_wrapper_that_it_would_skip_or_mislead(aid, beneath):
    with pytest.raises(InputError, match=r"outside it|change observations in the policy"):
        aid(CentreRewards(beneath(make_vec(3)), 0))


def test_an_aid_honours_a_wrapper_that_only_maps():
    envs = RandomStarts(BothActions(vector.TransformReward(make_vec(3), lambda rewards: 0 * rewards + 7)), 2)
    envs.reset(seed=0)
    _, rewards, _, _, info = envs.step(RUN)
    assert rewards.tolist() == info["other_action"]["reward"].tolist() == [7] * 3


def test_a_fork_is_taken_back():
    envs = make_vec(3)
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    with envs.fork():
        envs.restart(MIDDLE, np.array([100]))
        envs.step(0 * RUN)
    assert data_equivalence([envs.step(RUN) for _ in range(20)], [twin.step(RUN) for _ in range(20)])


def test_random_lines_never_change_and_failure_information_matters_on_them():
    line = random_line(0)
    assert line == load_line("random-0") != random_line(1)
    assert solve(line).value == pytest.approx(269.19279914, rel=1e-9)
    assert min(best_static(line).regret / solve(line).value for line in map(random_line, range(30))) > 0.008
    with pytest.raises(InputError, match="seed"):
        random_line(-1)


def test_a_seeded_reset_repeats_whatever_was_forked_before():
    forked, fresh, run = (
        make_vec(64, observation="index"),
        make_vec(64, observation="index"),
        np.ones(64, int),
    )
    forked.reset(seed=1)
    with forked.fork():
        forked.step(run)
    for envs in (forked, fresh):
        envs.reset(seed=0)
    assert np.array_equal(forked.step(run)[0], fresh.step(run)[0])


def test_the_options_may_come_as_one_dict():
    env = FlowlineEnv({"line": "one-failure", "observation": "state"}, reward="sampled")
    assert env.task.settings == (load_line("one-failure"), "state", "binary", "sampled", "full")
    assert FlowlineEnv({}).task.settings == FlowlineEnv().task.settings
    with pytest.raises(InputError, match="did you mean 'observation'"):
        FlowlineEnv({"line": "one-failure", "observations": "state"})
