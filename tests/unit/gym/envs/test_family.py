import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

from flowline_baselines import to_mdp
from flowline_gym import FlowlineFamilyEnv, InputError
from flowline_gym.audit.usage import recording
from flowline_gym.wrappers import BothActions, EvenSampling, FinishJobs, RandomStarts
from support import FAMILIES, FAMILY_ID, MIXED, assert_steps_follow, make, make_family, make_vec
from support.family_lines import LINES
from support.modes import MODES, mode_id


@pytest.mark.parametrize("mode", MODES, ids=mode_id)
def test_a_family_of_one_is_that_line(mode):
    for copies, alone in ((None, make(MIXED, **mode)), (3, make_vec(3, MIXED, **mode))):
        family = make_family([MIXED], copies, context=True, **mode)
        assert (family.observation_space, family.unwrapped.line) == (alone.observation_space, MIXED)
        assert data_equivalence(family.reset(seed=5)[0], alone.reset(seed=5)[0])
        alone.action_space.seed(0)
        for _ in range(100):
            action = alone.action_space.sample()
            ours, theirs = family.step(action), alone.step(action)
            assert data_equivalence(ours[:4], theirs[:4])
            assert data_equivalence({key: ours[4][key] for key in theirs[4]}, theirs[4])


@pytest.mark.parametrize("mode", MODES, ids=mode_id)
def test_single_and_vector_envs_take_the_same_steps(mode):
    env, envs = (make_family(LINES, copies, context=True, **mode) for copies in (None, 1))
    for seed in range(4):
        assert data_equivalence(env.reset(seed=seed)[0], envs.reset(seed=seed)[0][0])
        env.action_space.seed(seed)
        for _ in range(60):
            action = env.action_space.sample()
            one, many = env.step(action), envs.step(np.array([action]))
            assert data_equivalence(one[0], many[0][0])
            assert one[1:4] == tuple(each[0] for each in many[1:4])
            assert one[4] == {key: many[4][key][0] for key in one[4]}


@pytest.mark.parametrize("reward", ["expected", "sampled"])
@pytest.mark.parametrize("rate", [0, 1, 0.3])
@pytest.mark.parametrize("kind", FAMILIES)
def test_each_copy_follows_its_own_lines_matrices(kind, rate, reward):
    lines = FAMILIES[kind]
    states = to_mdp(lines[0]).states
    origins = np.repeat(np.arange(len(states)), 1500 * len(lines))
    modes = {"observation": "index", "reward": reward, "action": "rate" if 0 < rate < 1 else "binary"}
    envs = make_family(lines, len(origins), **modes)
    sample_actions = envs.reset(seed=0, options={"state": states[origins]})[1]["line"]
    reached, rewards, _, _, info = envs.step(np.full(len(origins), rate))
    assert (info["line"] == sample_actions).all()
    assert (envs.unwrapped.state_number == reached).all()
    for number, line in enumerate(lines):
        own = sample_actions == number
        assert_steps_follow(line, rate, origins[own], reached[own], rewards[own])


@pytest.mark.parametrize("observation", ["features", "state", "index"])
def test_the_context_is_the_logarithm_of_the_varied_fields(observation):
    env = make_family(LINES, observation=observation, context=True)
    assert env.unwrapped.context[:3] == ("profit", "holding_cost", "station1.processing_rate")
    assert len(env.unwrapped.context) == 8
    for number, line in enumerate(LINES):
        options = {"state": (1, 0, 2, 5)}
        seen, info = env.reset(options={"line": number, **options})
        assert (info["line"], env.unwrapped.line, env.unwrapped.state) == (number, line, options["state"])
        assert env.observation_space.contains(seen)
        assert (seen[:-8] == make(line, observation=observation).reset(options=options)[0]).all()
        assert 10.0 ** seen[-8:-6] == pytest.approx([line.profit, line.holding_cost], rel=1e-5)
    chosen = make_family(LINES[:1], context=["station2.mean_time_to_failure"])
    assert 10.0 ** chosen.reset()[0][-1] == pytest.approx(LINES[0].station2.failure_rate, rel=1e-5)


def test_every_kind_of_reset_draws_a_line_uniformly():
    env = make_family(LINES)
    draws = [[env.reset(seed=0)[1]["line"], *(env.reset()[1]["line"] for _ in range(599))]]
    envs, run = make_family(LINES, 1200, max_episode_steps=2), np.ones(1200, int)
    first = envs.reset(seed=0)[1]["line"]
    assert (envs.step(run)[4]["line"] == first).all()
    mask = np.arange(1200) < 600
    second = envs.reset(options={"reset_mask": mask})[1]["line"]
    assert (second[~mask] == first[~mask]).all()
    envs.step(run)
    third = envs.step(run)[4]["line"]  # only the copies that were not reset have run out
    assert (third[mask] == second[mask]).all()
    draws += [3 * first[mask] + second[mask], 3 * second[~mask] + third[~mask]]
    for each, kinds in zip(draws, (3, 9, 9), strict=True):
        assert stats.chisquare(np.bincount(each, minlength=kinds)).pvalue > 0.001


@pytest.mark.parametrize("line", [3, -1, 0.5, True, "1", [0, 1]])
def test_a_bad_line_number_is_refused(line):
    for copies in (None, 3):
        with pytest.raises(InputError, match="line: "):
            make_family(LINES, copies).reset(options={"line": line})


@pytest.mark.parametrize("context", ["profit", ["proft"], ["max_jobs"], 1])
def test_a_bad_context_is_refused(context):
    with pytest.raises(InputError, match="context: "):
        make_family(LINES, context=context)


@pytest.mark.parametrize("copies", [None, 4])
def test_copies_and_specs_keep_the_family(copies):
    env, action = make_family(LINES, copies, context=True), 1 if copies is None else np.ones(copies, int)
    env.reset(seed=1)
    env.step(action)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    paths = [[each.step(action) for _ in range(50)] + [each.reset()] for each in twins]
    assert data_equivalence(paths[0], paths[2])
    assert data_equivalence(paths[1], paths[2])
    if copies is None:
        assert gymnasium.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.lines == LINES
        assert FlowlineFamilyEnv({"lines": LINES, "context": True}).observation_space == env.observation_space


def test_gymnasiums_own_vector_env_shares_one_set_of_tables():
    envs = gymnasium.make_vec(FAMILY_ID, 2, "sync", lines=LINES)
    assert len({id(each.unwrapped.task.sampler) for each in envs.envs}) == 1


def test_the_training_aids_keep_each_copy_on_its_line():
    envs = make_family(LINES, 64, context=True, max_episode_steps=None)
    envs = RandomStarts(BothActions(FinishJobs(EvenSampling(envs), 0.1)), episode_steps=4)
    first, _ = envs.reset(seed=0)
    for _ in range(12):
        seen, *_, info = envs.step(np.zeros(64, int))
        assert (seen[:, -8:] == first[:, -8:]).all()
        assert (info["other_action"]["observation"][:, -8:] == first[:, -8:]).all()


def test_a_frame_shows_the_running_lines_profit():
    env = make_family(LINES, render_mode="ansi")
    env.reset(seed=0, options={"line": 2})
    infos = [env.step(1)[4] for _ in range(300)]
    held = sum(info["work_in_progress"] for info in infos) / LINES[2].uniformization_rate
    assert (
        f"profit {LINES[2].profit * infos[-1]['finished'] - LINES[2].holding_cost * held:.1f}" in env.render()
    )


def test_a_run_counts_a_familys_steps_but_claims_no_regret_for_them():
    with recording(LINES[0]) as record:
        envs = make_family(LINES, 5)
        envs.reset(seed=0)
        envs.step(np.ones(5, int))
        assert (record.steps(), record.total(np.ones((len(to_mdp(LINES[0]).R), 2)))) == (5, None)
