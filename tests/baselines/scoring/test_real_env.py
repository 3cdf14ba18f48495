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
from gymnasium import spaces, wrappers
from hypothesis import example, given, settings
from hypothesis import strategies as st
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from flowline_baselines import ThresholdPolicy, evaluate, policy_table, simulate, solve, to_mdp
from flowline_baselines.scoring import ways
from flowline_gym import FlowlineEnv, InputError, InputWarning
from flowline_gym.wrappers import BothActions, EvenSampling, FinishJobs, RandomStarts
from support import changed, make, make_vec

# A heavy discount keeps rollouts short.
LINE = changed("one-failure", discount_rate=0.5, max_jobs=5, holding_cost=2, station2__failure_rate=0.4)
BOX = spaces.Box(-np.inf, np.inf, (4,), np.float32)


def base(line=LINE, **options):
    return wrappers.TransformObservation(make(line, observation="state", **options), np.float32, BOX)


def below_two(seen):
    return seen[..., 2] < 2


BELOW_TWO = evaluate(ThresholdPolicy(LINE, 2)).value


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


class Flipping(gymnasium.ActionWrapper):
    def action(self, action):
        return 1 - action


class Shielding(gymnasium.ActionWrapper):
    def action(self, action):
        return 0 if self.unwrapped.state[3] else action


class Late(gymnasium.Wrapper):
    def reset(self, **options):
        self.pending = 0
        return self.env.reset(**options)

    def step(self, action):
        action, self.pending = self.pending, action
        return self.env.step(action)


class OnlyInStep(gymnasium.Wrapper):
    def step(self, action):
        seen, *rest = self.env.step(action)
        return seen + 2, *rest


class Ending(gymnasium.Wrapper):
    def step(self, action):
        seen, reward, _, truncated, info = self.env.step(action)
        return seen, reward, info["work_in_progress"] == 3, truncated, info


class StartingFull(gymnasium.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"state": (0, 0, 3, 0)})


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


def rollouts(policy, env, cores, rounds=120):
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
@pytest.mark.slow
def test_any_stack_of_wrappers_agrees_with_a_rollout_in_that_very_env(names, outer):
    def policy(seen):
        return seen[:, 2] + seen[:, -2] < 3

    cores = [Ledger(LINE, "state") for _ in range(1 if outer == "none" else 2)]
    envs = [wrappers.TransformObservation(core, np.float32, BOX) for core in cores]
    for name in names:
        envs = [SINGLE[name](env) for env in envs]
    env = OUTER[outer](envs)
    with mock.patch.object(ways, "_LIVE_CALLS", 15_000):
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


def test_a_change_in_one_rare_state_is_found():
    line = changed(max_jobs=200)
    rare = np.float32([1, 1, 173, 2])
    env = wrappers.TransformObservation(base(line), lambda seen: seen * (seen != rare).any(), BOX)
    changes = policy_table(below_two, env) != policy_table(below_two, base(line))
    assert solve(line).states[changes].tolist() == [rare.tolist()]


@pytest.mark.parametrize(("wrap", "reason"), [(Ending, "terminates"), (StartingFull, "empty line")])
def test_wrappers_that_change_the_task_are_refused(wrap, reason):
    with pytest.raises(InputError, match=f"through {wrap.__name__}, because.*{reason}"):
        evaluate(below_two, wrap(base()))


def test_subclasses_patches_and_adapters_are_run_as_they_are():
    class Contrary(FlowlineEnv):
        def step(self, action):
            return super().step(1 - action)

    class Adapter:
        def __init__(self, inner):
            self.inner, self.observation_space, self.action_space = (
                inner,
                inner.observation_space,
                inner.action_space,
            )

        def reset(self):
            return self.inner.reset()

        def step(self, action):
            return self.inner.step(1 - action)

    patched = make(LINE, observation="state")
    patched.step = lambda action: patched.env.step(1 - action)
    for env in (Contrary(LINE, "state"), Adapter(base()), patched):
        assert evaluate(lambda seen: ~below_two(seen), env).value == pytest.approx(BELOW_TWO)


def test_copies_of_different_lines_are_refused():
    with pytest.raises(InputError, match="not all one line"):
        evaluate(below_two, DummyVecEnv([base, lambda: base(LINE.updated({"profit": 3}))]))


def test_a_table_is_not_passed_off_as_what_changed_actions_would_do():
    policy = ThresholdPolicy(LINE, 2)
    flipped = Flipping(make(LINE, observation="state"))
    assert evaluate(policy, flipped).value == evaluate(1 - policy.table, LINE).value
    with pytest.raises(InputError, match="changes actions"):
        evaluate(policy.table, flipped)
    assert evaluate(policy, wrappers.FlattenObservation(make(LINE, observation="index"))).value == BELOW_TWO


def test_training_aids_are_no_part_of_a_score():
    envs = RandomStarts(BothActions(FinishJobs(EvenSampling(make_vec(8, observation="state")), 1)), 5)
    with pytest.warns(InputWarning, match="without that wrapper"):
        assert evaluate(below_two, envs).value == evaluate(below_two, make(observation="state")).value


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


def test_an_env_that_was_never_reset_stays_so():
    env = base()
    evaluate(below_two, env)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(1)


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


def test_a_tie_that_rounding_decides_is_not_taken_for_memory():
    def policy(seen):
        return seen[:, 2] + 1e-7 * (len(seen) == 1) < np.float64(2) + 5e-8 * (seen[:, 3] == 0)

    assert evaluate(lambda seen: policy(seen.astype(float)), base()).method == "exact"


def test_the_same_is_refused_of_a_policy_that_sees_stacked_frames():
    env = wrappers.FrameStackObservation(base(), 2)
    for policy in (
        lambda frames: np.full(len(frames), env.unwrapped.state[2] < 2),
        lambda frames: frames[:, 1, 2] <= frames[:, 1, 2].mean(),
    ):
        with pytest.raises(InputError, match="same observation differently"):
            evaluate(policy, env)


def test_a_function_that_only_takes_every_state_at_once_is_scored_as_a_table_with_a_warning():
    table = ThresholdPolicy(LINE, 2).table
    with pytest.warns(InputWarning, match="unchecked"):
        assert evaluate(lambda seen: table + 0 * seen[:, 0], base()).value == BELOW_TWO


def test_masks_that_a_policy_does_not_read_change_only_what_the_env_makes_them_change():
    class Advising(gymnasium.Wrapper):
        def action_masks(self):
            return np.array([True, self.unwrapped.state[2] < 1])

    class Enforcing(Advising):
        def step(self, action):
            return self.env.step(int(action and self.action_masks()[1]))

    assert evaluate(below_two, Advising(base())).value == pytest.approx(BELOW_TWO)
    assert evaluate(below_two, Enforcing(base())).value == pytest.approx(
        evaluate(ThresholdPolicy(LINE, 1)).value
    )


def test_memory_that_only_a_long_run_of_one_action_shows_is_found():
    class Tiring(gymnasium.ActionWrapper):
        run = 0

        def action(self, action):
            self.run = (self.run + 1) * int(action)
            return action if self.run < 60 else 0

    with pytest.raises(InputError, match="no table by state"):
        policy_table(below_two, Tiring(base()))


def test_a_wrapper_that_seeds_every_episode_alike_does_not_narrow_the_interval():
    class Seeding(Late):
        def reset(self, **options):
            return super().reset(seed=0)

    fixed, free = (simulate(below_two, wrap(base()), episodes=50) for wrap in (Seeding, Late))
    assert fixed.interval == free.interval
