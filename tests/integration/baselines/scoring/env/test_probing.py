"""A score is right or refused, whatever stands between the policy and the env."""

import copy
import random
from collections import deque
from unittest import mock

import gymnasium
import minari
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from hypothesis import example, given, settings
from hypothesis import strategies as st
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from flowline_baselines import evaluate, policy_table, simulate, solve, to_mdp
from flowline_baselines.scoring.monte_carlo import episodes
from flowline_gym import FlowlineEnv, InputError
from support.odd_wrappers import BELOW_TWO, BOX, LINE, Flipping, Late, base, below_two


class Noisy(gymnasium.ObservationWrapper):
    def observation(self, seen):
        return seen + self.np_random.normal(size=seen.shape).astype(np.float32)


class Peeking(gymnasium.ObservationWrapper):
    def observation(self, seen):
        return seen + np.float32(self.unwrapped.state[3])


class Smoothing(gymnasium.Wrapper):
    def reset(self, **options):
        self.mean, info = self.env.reset(**options)
        return self.mean, info

    def step(self, action):
        seen, *rest = self.env.step(action)
        self.mean = 0.7 * self.mean + 0.3 * seen
        return self.mean, *rest


class Skipping(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Shielding(gymnasium.ActionWrapper):
    def action(self, action):
        return 0 if self.unwrapped.state[3] else action


class OnlyInStep(gymnasium.Wrapper):
    def step(self, action):
        seen, *rest = self.env.step(action)
        return seen + 2, *rest


def with_handle(env):
    return wrappers.TransformObservation(
        env, lambda seen: seen * 0 + np.float32(env.unwrapped.state[2]), env.observation_space
    )


SINGLE = {
    "noisy": Noisy,
    "peeking": Peeking,
    "smoothing": Smoothing,
    "skipping": Skipping,
    "flipping": Flipping,
    "shielding": Shielding,
    "late": Late,
    "only in step": OnlyInStep,
    "handle": with_handle,
    "doubled": lambda env: wrappers.TransformObservation(env, lambda seen: 2 * seen, env.observation_space),
    "stacked": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 3)),
    "delayed": lambda env: wrappers.DelayObservation(env, 2),
    "sticky": lambda env: wrappers.StickyAction(env, 0.5),
    "clipped reward": lambda env: wrappers.ClipReward(env, 0, 1),
    "statistics": lambda env: wrappers.RecordEpisodeStatistics(env, stats_key=str(id(env))),
    "monitor": Monitor,
}
OUTER = {
    "none": lambda envs: envs[0],
    "sb3": lambda envs: VecMonitor(DummyVecEnv([lambda env=env: env for env in envs])),
    "sb3 stacked": lambda envs: VecFrameStack(DummyVecEnv([lambda env=env: env for env in envs]), 2),
    "sync": lambda envs: gymnasium.vector.SyncVectorEnv([lambda env=env: env for env in envs]),
}


class Ledger(FlowlineEnv):
    """Adds up its own discounted rewards, with a control variate whose mean is 0 whatever the wrappers do."""

    mdp, values, gamma = to_mdp(LINE), solve(LINE).V, LINE.gamma
    expected = np.column_stack([each @ solve(LINE).V for each in mdp.P])

    def reset(self, **options):
        self.total, self.discount = 0.0, 1.0
        return super().reset(**options)

    def step(self, action):
        before, result = self.state_number, super().step(action)
        luck = self.values[self.state_number] - self.expected[before, int(action)]
        self.total += self.discount * (result[1] - self.gamma * luck)
        self.discount *= self.gamma
        return result


def rollouts(policy, env, cores, rounds=300):
    """The mean return in the env itself, and its standard error."""
    sb3, batched, totals = hasattr(env, "step_wait"), hasattr(env, "num_envs"), []
    for number, core in enumerate(cores):
        core.np_random = np.random.default_rng(number)
    for _ in range(rounds):
        seen = env.reset() if sb3 else env.reset()[0]
        while cores[0].discount > 1e-3:
            actions = policy(seen if batched else seen[None]).astype(int)
            seen = env.step(actions if batched else actions[0])[0]
        totals += [core.total + core.discount * core.values[core.state_number] for core in cores]
    return np.mean(totals), np.std(totals) / np.sqrt(len(totals))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=7)
@given(st.lists(st.sampled_from(sorted(SINGLE)), max_size=3), st.sampled_from(sorted(OUTER)))
@example(["skipping", "flipping"], "none")
@example(["late", "shielding"], "sb3")
@example(["handle", "stacked"], "sb3 stacked")
@example(["only in step"], "none")
@example(["sticky", "delayed"], "sync")
def test_any_stack_of_wrappers_agrees_with_a_rollout_in_that_very_env(names, outer):
    def policy(seen):
        return seen[:, 2] + seen[:, -2] < 3

    cores = [Ledger(LINE, "state") for _ in range(1 if outer == "none" else 2)]
    envs = [wrappers.TransformObservation(core, np.float32, BOX) for core in cores]
    for name in names:
        envs = [SINGLE[name](env) for env in envs]
    env = OUTER[outer](envs)
    with mock.patch.object(episodes, "_LIVE_CALLS", 7000):
        score = evaluate(policy, env)
    mean, error = rollouts(policy, env, cores)
    width = score.interval[1] - score.interval[0] if score.interval else 0
    assert abs(score.value - mean) < 4.5 * error + width + 0.01


@pytest.mark.parametrize("name", SINGLE)
def test_only_wrappers_without_memory_get_a_table(name):
    env = SINGLE[name](base())
    if name in ("noisy", "smoothing", "skipping", "late", "only in step", "stacked", "delayed", "sticky"):
        with pytest.raises(InputError, match="no table by state"):
            policy_table(below_two, env)
        return
    _, _, n, j = solve(LINE).states.T
    expected = {"peeking": n + j < 2, "flipping": n >= 2, "shielding": (n < 2) & (j == 0), "doubled": n < 1}
    assert policy_table(below_two, env).tolist() == expected.get(name, n < 2).tolist()


def test_copies_of_different_lines_are_refused():
    with pytest.raises(InputError, match="not all one line"):
        evaluate(below_two, DummyVecEnv([base, lambda: base(LINE.updated({"profit": 3}))]))


@pytest.mark.filterwarnings("ignore:env_spec is not serializable")
@pytest.mark.parametrize(
    "record", [gymnasium.Wrapper, pytest.param(minari.DataCollector, marks=pytest.mark.interop)]
)
def test_the_env_its_statistics_its_recordings_and_its_streams_are_left_as_they_were(
    record, tmp_path, monkeypatch
):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    heard, notes = deque(), (tmp_path / "notes").open("w")

    class Noting(gymnasium.Wrapper):
        def step(self, action):
            self.file.write("step\n")
            return self.env.step(action)

    def build(folder):
        env = wrappers.TransformObservation(
            base(max_episode_steps=30), lambda seen: heard.append(1) or seen, BOX
        )
        env = Noting(record(Monitor(wrappers.NormalizeObservation(env), str(folder))))
        env.file = notes
        venv = VecNormalize(DummyVecEnv([lambda: env]))
        venv.seed(0)
        venv.reset()
        for _ in range(20):
            venv.step([1])
        return venv

    def files():
        notes.flush()
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    scored, twin = build(tmp_path / "a"), build(tmp_path / "b")
    before = files(), len(heard), random.getstate(), torch.get_rng_state().tolist()
    assert evaluate(lambda seen: seen[:, 2] < 0, scored).method == "exact"
    simulate(lambda seen: torch.rand(len(seen)) < random.random(), scored, episodes=5)
    assert (files(), len(heard), random.getstate(), torch.get_rng_state().tolist()) == before
    for _ in range(9):
        assert [each.tolist() for each in scored.step([1])[:3]] == [
            each.tolist() for each in twin.step([1])[:3]
        ]
    notes.close()


@pytest.mark.parametrize(
    "wrap", [wrappers.NormalizeObservation, lambda env: VecNormalize(DummyVecEnv([lambda: env]))]
)
def test_statistics_that_have_seen_no_data_are_refused(wrap):
    with pytest.raises(InputError, match="seen no data"):
        evaluate(below_two, wrap(base()))


class PlainPredict:
    def predict(self, x):
        return below_two(x)


def unpacking(state):
    _, _, n, _ = state
    return int(n < 2)


def module():
    layer = torch.nn.Linear(4, 1)
    layer.weight.data[:], layer.bias.data[:] = torch.tensor([0, 0, -200, 0]), 300
    return torch.nn.Sequential(layer, torch.nn.Sigmoid())


@pytest.mark.parametrize(
    "policy",
    [
        PlainPredict(),
        unpacking,
        lambda seen: 1 if seen[2] < 2 else 0,
        lambda seen: seen[2] < 2,
        lambda seen: (below_two(seen), None),
        lambda seen: below_two(seen).tolist(),
        module(),
        lambda seen, network=module(): network(torch.as_tensor(seen)).squeeze(),  # noqa: B008
    ],
)
def test_every_unambiguous_form_of_a_policy_is_read(policy):
    assert evaluate(policy, base()).value == pytest.approx(BELOW_TWO)


def test_a_policy_that_depends_on_more_than_its_observation_is_refused():
    env, last = base(), [True]

    def hysteresis(seen):
        last[0] = seen[2] < (4 if last[0] else 2)
        return last[0]

    env.reset()
    norm = torch.nn.BatchNorm1d(4)
    for policy in (
        hysteresis,
        lambda seen: seen[:, 2] < seen[:, 2].mean(),
        lambda seen: np.full(len(seen), env.unwrapped.state[2] < 2),
        lambda seen: below_two(seen) ^ (random.random() < 0.05),
        lambda seen: norm(torch.as_tensor(seen))[:, 2] < 0,
    ):
        with pytest.raises(InputError, match="policy: "):
            evaluate(policy, env)
    frozen = copy.deepcopy(norm).eval()
    assert evaluate(lambda seen: frozen(torch.as_tensor(seen))[:, 2] < 0, env).method == "exact"
