"""On a long-run line an episode is a window, so episodes show the line that is scored."""

import numpy as np
import pytest

from flowline_baselines import ThresholdPolicy, evaluate, simulate
from flowline_gym import line_family, load_line
from support import changed, make, make_family, make_vec

AVERAGE = changed("one-failure", discount_rate=0, max_jobs=6)


def filled(env):
    env.reset(seed=0)
    while not (state := env.step(1)[0])[2] > 1:
        pass
    return state.tolist()


@pytest.mark.parametrize(
    ("line", "options", "goes_on"),
    [
        (AVERAGE, {}, True),
        (changed(AVERAGE, discount_rate=1e-7), {}, True),
        (AVERAGE.with_target(0.3), {}, True),
        (changed(AVERAGE, discount_rate=1e-5), {}, False),
        (AVERAGE, {"start_empty": True}, False),
    ],
)
def test_a_reset_goes_on_only_on_a_long_run_line_and_without_a_seed_or_a_state(line, options, goes_on):
    env = make(line, observation="state", **options)
    state = filled(env)
    seen, info = env.reset()
    assert (seen.tolist(), info["finished"], info["time"]) == (state if goes_on else [0] * 4, 0, 0)
    assert env.reset(options={"state": (0, 0, 3, 1)})[0].tolist() == [0, 0, 3, 1]
    assert not env.reset(seed=1)[0].any()


@pytest.mark.parametrize("kind", ["one line", "family"])
def test_an_autoreset_goes_on(kind):
    options = {"observation": "state", "max_episode_steps": 30}
    lines = line_family(AVERAGE, {"holding_cost": (0.5, 2)}, 3)
    envs = make_vec(16, AVERAGE, **options) if kind == "one line" else make_family(lines, 16, **options)
    envs.reset(seed=0)
    for _ in range(30):
        last, _, _, truncated, _ = envs.step(np.ones(16, int))
    first = envs.step(np.ones(16, int))[0]
    assert (truncated.all(), last.any(), first.tolist()) == (True, True, last.tolist())


def test_copies_that_are_reset_at_different_steps_go_on_too():
    envs, running = make_vec(16, AVERAGE, observation="state", max_episode_steps=30), np.ones(16, int)
    envs.reset(seed=0)
    for _ in range(20):
        before = envs.step(running)[0].copy()
    assert envs.reset(options={"reset_mask": np.arange(16) < 8})[0].tolist() == before.tolist()
    for _ in range(10):
        last, _, _, truncated, _ = envs.step(running)
    last = last[truncated]
    assert (len(last), last.any(), envs.step(running)[0][truncated].tolist()) == (8, True, last.tolist())


def test_short_episodes_show_long_repairs_and_the_long_run_reward():
    line = changed(AVERAGE, station2__failure_rate=0.02, station2__failures__0__repair_rate=0.02)
    envs = make_vec(400, line, observation="state", max_episode_steps=10)
    seen, down, earned = envs.reset(seed=0)[0], [], []
    for _ in range(2000):
        seen, rewards, *_ = envs.step((seen[:, 0] > 0) | (seen[:, 2] < 3))
        down.append((seen[:, 3] > 0).mean())
        earned.append(rewards.mean() * line.uniformization_rate * 11 / 10)  # one step in 11 only resets
    assert np.mean(down[300:]) == pytest.approx(0.5, abs=0.04)
    assert np.mean(earned[300:]) == pytest.approx(evaluate(ThresholdPolicy(line, 3)).value, abs=0.35)


def test_no_score_depends_on_the_episodes():
    def scores(**options):
        env = make(AVERAGE, observation="state", **options)
        return [score(lambda seen: seen[:, 2] < 2, env).value for score in (evaluate, simulate)]

    assert scores() == scores(start_empty=True)


def test_the_plants_are_long_run_lines():
    assert [load_line(name).is_long_run for name in ("stamping", "circuit-boards", "two-layers")] == [
        True,
        True,
        False,
    ]
