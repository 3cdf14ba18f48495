"""The native vector env ends and begins episodes as Gymnasium's `SyncVectorEnv` does, in each mode."""

import json

import gymnasium
import numpy as np
import pytest

from flowline_baselines import solve
from flowline_baselines.datasets import record_dataset
from flowline_gym import FlowlineVectorEnv, InputError, load_line
from flowline_gym.envs.autoreset import AutoresetMode
from flowline_gym.wrappers import LagrangianRewards, RandomStarts
from support import FAMILIES, make, make_family, make_vec

COPIES, LIMIT = 3, 7
needs_modes = pytest.mark.skipif(gymnasium.__version__ < "1.1", reason="Gymnasium 1.0 has only one mode")


class Given:
    """A generator that hands out the uniform numbers which it is given."""

    def __init__(self, numbers):
        self.numbers = iter(numbers)

    def random(self, size):
        return np.array([next(self.numbers) for _ in range(size)])


def assert_same_info(ours, theirs):
    """Only what the masks say is there counts."""
    assert {key for key in ours if np.any(ours.get(f"_{key}", False))} == {
        key for key in theirs if key[0] != "_"
    }
    for key in (key for key in theirs if key[0] != "_"):
        has = theirs[f"_{key}"]
        assert ours[f"_{key}"].tolist() == has.tolist()
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            np.testing.assert_allclose(np.stack(ours[key][has]), np.stack(theirs[key][has]))


@needs_modes
@pytest.mark.parametrize("line", ["three-failures", "three-failures-average", "three-failures-target"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_mode_matches_sync_step_for_step(mode, line):
    options = {"observation": "state", "max_episode_steps": LIMIT, "action_mask": True}
    ours = make_vec(COPIES, line, autoreset_mode=mode, **options)
    sync = gymnasium.vector.SyncVectorEnv([lambda: make(line, **options)] * COPIES, autoreset_mode=mode)
    assert ours.metadata["autoreset_mode"] is mode
    ours.reset(seed=0)
    sync.reset(seed=0)
    uniforms, used = np.random.default_rng(0).random((COPIES, 256)), np.zeros(COPIES, int)
    for env, numbers in zip(sync.envs, uniforms, strict=True):
        env.unwrapped.np_random = Given(numbers)

    def reset_both(mask):
        (seen, info), (expected, their_info) = (
            each.reset(options={"reset_mask": mask.copy()}) for each in (ours, sync)
        )
        assert seen.tolist() == expected.tolist()
        assert_same_info(info, their_info)

    truncations = 0
    for step in range(45):
        if step in (17, 30):  # from here on, the copies' episodes end at different steps
            reset_both(np.arange(COPIES) == step % COPIES)
        draws, moving = uniforms[np.arange(COPIES), used], ~ours.resetting
        *outcome, info = ours.step(np.ones(COPIES, int), lambda rows, draws=draws: draws)
        *expected, their_info = sync.step(np.ones(COPIES, int))
        used += moving
        for own, theirs in zip(outcome, expected, strict=True):
            np.testing.assert_allclose(own, theirs)
        assert_same_info(info, their_info)
        truncations += outcome[3].sum()
        if mode is AutoresetMode.DISABLED and outcome[3].any():
            reset_both(outcome[3])
    assert truncations >= 14


def test_with_autoreset_disabled_a_truncated_copy_must_be_reset():
    envs = make_vec(2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    assert envs.step([1, 1])[3].all()
    with pytest.raises(gymnasium.error.ResetNeeded, match="reset_mask"):
        envs.step([1, 1])


def test_a_mode_is_checked_and_is_kept_in_a_spec_that_json_can_hold():
    with pytest.raises(InputError, match="did you mean 'SameStep'"):
        make_vec(2, autoreset_mode="same_step")
    with pytest.raises(InputError, match="resets copies itself"):
        RandomStarts(make_vec(2, autoreset_mode="SameStep"))
    spec = make_vec(2, load_line("one-failure"), autoreset_mode=AutoresetMode.SAME_STEP).spec
    assert json.loads(spec.to_json())["kwargs"]["autoreset_mode"] == "SameStep"


def test_families_vector_rewards_and_costs_see_the_step_and_not_the_reset_that_follows_it():
    def rewards(build, mode):
        envs = build({"max_episode_steps": 30, "autoreset_mode": mode, "reward": "sampled"})
        envs.reset(seed=0)
        return [envs.step(np.ones(20, int))[1].tolist() for _ in range(30)]

    for build in (
        lambda options: make_family(FAMILIES["stations"], 20, **options),
        lambda options: gymnasium.make_vec("flowline_baselines:FlowlineMO-v0", 20, **options),
        lambda options: LagrangianRewards(make_vec(20, "three-failures-target", **options)),
    ):
        assert rewards(build, "SameStep") == rewards(build, "NextStep")


def test_minus_one_means_no_time_limit():
    envs = make_vec(2, max_episode_steps=-1)
    envs.reset(seed=0)
    assert not any(envs.step([1, 1])[3].any() for _ in range(1100))
    with pytest.raises(InputError, match="max_episode_steps"):
        FlowlineVectorEnv(2, max_episode_steps=-2)


@pytest.mark.parametrize("copies", [None, 5])
def test_on_a_long_run_line_a_second_reset_in_a_row_starts_empty(copies):
    options = {"line": "three-failures-average", "observation": "state"}
    env = make_vec(copies, **options) if copies else make(**options)
    env.reset(seed=0, options={"state": (0, 0, 9, 0)})
    reached = env.step(np.ones(copies, int) if copies else 1)[0]
    assert env.reset()[0].tolist() == reached.tolist()
    assert not env.reset()[0].any()


@pytest.mark.parametrize("start_empty", [False, True])
def test_a_data_set_may_start_every_episode_empty(start_empty):
    policy, options = solve("three-failures-average"), {"episodes": 6, "steps": 50, "observation": "index"}
    data = record_dataset("test/starts-v0", policy, start_empty=start_empty, **options)
    assert any(episode.observations[0] for episode in data) != start_empty
