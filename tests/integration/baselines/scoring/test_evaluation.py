import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from flowline_baselines import (
    evaluate,
    simulate,
    solve,
)
from support import make
from support.level_five import FIVE, level_five


def test_observation_and_action_wrappers_are_honoured():
    space = gymnasium.spaces.Box(-100, 100, (4,))
    env = wrappers.TransformObservation(make(observation="state", action="rate"), lambda seen: -seen, space)
    env = wrappers.RescaleAction(env, np.float32(-1), np.float32(1))
    env = wrappers.RecordEpisodeStatistics(wrappers.NormalizeReward(wrappers.ClipReward(env, 0, 1)))
    assert evaluate(lambda seen: 2.0 * level_five(-seen) - 1, env).value == pytest.approx(FIVE)

    flat = wrappers.FlattenObservation(make(observation="index"))
    assert evaluate(
        lambda seen: level_five(solve().states[seen.argmax(axis=1)]), flat
    ).value == pytest.approx(FIVE)


def test_a_policy_with_memory_is_scored_as_it_runs_in_the_real_env():
    env = wrappers.FrameStackObservation(make(observation="state"), 6)
    score = simulate(lambda frames: level_five(frames[:, 0]), env, episodes=4000)
    regrets = solve().V[:, None] - solve().Q
    index, totals = solve().chain.index, np.zeros(150)
    for episode in range(len(totals)):
        frames, _ = env.reset(seed=episode)
        for step in range(200):
            action = int(level_five(frames[0]))
            totals[episode] += env.unwrapped.gamma**step * regrets[index(frames[-1]), action]
            frames = env.step(action)[0]
    error = 4 * totals.std() / np.sqrt(len(totals))
    assert abs(solve().value - totals.mean() - score.value) < error < FIVE - score.value
