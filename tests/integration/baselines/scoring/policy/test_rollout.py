"""The policy's own actions in the user's env decide its score, and the env is left as it was."""

import numpy as np
import pytest
from gymnasium import wrappers

from flowline_baselines import evaluate, simulate
from flowline_baselines.scoring.monte_carlo import episodes
from support import make_vec
from support.automata import Automaton, Ticking
from support.state_rule import BELOW_TWO, LINE, below_two, state_env

WARM_UP = Automaton(6, lambda age, n, down: np.minimum(age + 1, 5), lambda age, n: (age < 5) | (n < 1))


class Countdown:
    """`WARM_UP` in a batch. It has its count only from `episode_start`."""

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        left = np.where(episode_start, 4, np.zeros(len(seen)) if state is None else state - 1)
        return (left > 0) | (seen[:, 2] < 1), left


class OneAtATime:
    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        _, _, n, _ = seen
        left = 4 if episode_start[0] else state - 1
        return int(left > 0 or n < 1), left


class BatchOfOne:
    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        left = 4 if episode_start.item() else state - 1
        return np.array([seen[0, 2] < 1 or left > 0]), left


class OwnMemory:
    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        self.left = np.full(len(seen), 4) if episode_start.all() else self.left - 1
        return (self.left > 0) | (seen[:, 2] < 1), None


@pytest.mark.parametrize(
    "policy",
    [Countdown(), OneAtATime(), BatchOfOne(), OwnMemory(), Countdown().predict],
    ids=lambda policy: type(policy).__name__,
)
def test_every_form_of_a_recurrent_policy_has_a_memory_for_each_episode(policy, monkeypatch):
    value = WARM_UP.exact(LINE)[0]
    for env in (state_env(), Ticking(make_vec(50, LINE, observation="state"))):
        score = simulate(policy, env, episodes=600)
        assert abs(score.value - value) < np.ptp(score.interval) < 0.05 * value
    monkeypatch.setattr(episodes, "_ROW_CALLS", 1000)  # only the method matters here
    assert evaluate(policy, state_env()).method == "monte carlo"


def test_a_policy_gets_the_tensors_that_its_env_gives():
    env = wrappers.NumpyToTorch(state_env())
    for policy in (lambda seen: below_two(seen).long(), lambda seen: below_two(seen).astype(int)):
        assert evaluate(policy, env).value == pytest.approx(BELOW_TWO)
