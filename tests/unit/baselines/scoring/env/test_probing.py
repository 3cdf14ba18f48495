"""A score is right or refused, whatever stands between the policy and the env."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from flowline_baselines import ThresholdPolicy, evaluate, policy_table, simulate, solve
from flowline_gym import FlowlineEnv, InputError
from flowline_gym.wrappers import BothActions, EvenSampling, FinishJobs, RandomStarts
from support import changed, make, make_vec
from support.odd_wrappers import BELOW_TWO, BOX, LINE, Flipping, Late, base, below_two


class Ending(gymnasium.Wrapper):
    def step(self, action):
        seen, reward, _, truncated, info = self.env.step(action)
        return seen, reward, info["work_in_progress"] == 3, truncated, info


class StartingFull(gymnasium.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"state": (0, 0, 3, 0)})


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


def test_a_table_is_not_passed_off_as_what_changed_actions_would_do():
    policy = ThresholdPolicy(LINE, 2)
    flipped = Flipping(make(LINE, observation="state"))
    assert evaluate(policy, flipped).value == evaluate(1 - policy.table, LINE).value
    with pytest.raises(InputError, match="changes actions"):
        evaluate(policy.table, flipped)
    assert evaluate(policy, wrappers.FlattenObservation(make(LINE, observation="index"))).value == BELOW_TWO


def test_a_policy_is_scored_as_it_acts_under_the_training_aids():
    envs = RandomStarts(BothActions(FinishJobs(EvenSampling(make_vec(8, observation="state")), 1)), 5)

    def while_up(seen):
        return below_two(seen) & (seen[:, 3] == 0)

    finishing = evaluate(lambda seen: while_up(seen) | (seen[:, 0] > 0), make(observation="state")).value
    assert evaluate(while_up, envs).value == finishing != evaluate(while_up, make(observation="state")).value


def test_a_wrapper_that_counts_down_its_episode_is_refused():
    class StepsLeft(gymnasium.Wrapper):
        observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,))

        def reset(self, **options):
            state, info = self.env.reset(**options)
            self.left = 1.0
            return np.float32([state[2], self.left]), info

        def step(self, action):
            state, *rest = self.env.step(action)
            self.left -= 1 / 200
            return np.float32([state[2], self.left]), *rest

    env = StepsLeft(
        make(changed("one-failure", discount_rate=0, max_jobs=6), observation="state", max_episode_steps=200)
    )
    with pytest.raises(InputError, match="time limit"):
        evaluate(lambda seen: seen[..., 0] < np.where(seen[..., 1] > 0, 1, 6), env)


def test_a_step_of_six_values_is_refused_for_that():
    class WithCost(gymnasium.Wrapper):
        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            return observation, reward, 1.0, *rest

    with pytest.raises(InputError, match=r"\b(six|6) values"):
        evaluate(below_two, WithCost(base()))


def test_an_env_that_was_never_reset_stays_so():
    env = base()
    evaluate(below_two, env)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(1)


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


def test_a_function_that_only_takes_every_state_at_once_is_refused():
    table = ThresholdPolicy(LINE, 2).table
    with pytest.raises(InputError, match="policy: "):
        evaluate(lambda seen: table + 0 * seen[:, 0], base())
    assert evaluate(table, base()).value == BELOW_TWO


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
