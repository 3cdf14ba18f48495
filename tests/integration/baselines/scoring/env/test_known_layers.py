"""Every known layer gives the same tables when it is read as when it is run, and is never stepped."""

import pkgutil

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.wrappers import vector
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecCheckNan,
    VecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from flowline_agents import ExactGapCallback, FlowlineVecEnv
from flowline_baselines import check_critic, evaluate, policy_table, simulate
from flowline_baselines.scoring.env.driver import running
from flowline_baselines.scoring.env.known_layers import KNOWN_LAYERS
from flowline_baselines.scoring.env.probing import ProbedEnv
from flowline_baselines.scoring.env.reading import read_env
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.env.tables import DependsOn
from flowline_gym import FlowlineEnv, FlowlineVectorEnv, InputError
from flowline_gym.wrappers import (
    BothActions,
    CentreRewards,
    EvenSampling,
    FinishJobs,
    LagrangianRewards,
    MaskInObservation,
    RandomStarts,
)
from support import DISPATCHING, FAMILIES, changed, make, make_family, make_vec

LINE = changed(max_jobs=3, discount_rate=0.5)
ONE = np.float32(1)


def single(**options):
    return make(LINE, **options)


def native(**options):
    return make_vec(8, LINE, **options)


def dummy(wrap=lambda env: env, copies=2):
    return DummyVecEnv([lambda: wrap(single())] * copies)


def with_state(wrap, **options):
    return wrap(single(observation="state", **options))


STACKS = {
    "checkers": lambda: wrappers.Autoreset(wrappers.OrderEnforcing(single(disable_env_checker=False))),
    "statistics": lambda: wrappers.RecordEpisodeStatistics(single()),
    "flatten": lambda: with_state(wrappers.FlattenObservation),
    "dtype": lambda: wrappers.DtypeObservation(single(), np.float64),
    "rescale": lambda: wrappers.RescaleObservation(single(), -ONE, ONE),
    "normalise": lambda: wrappers.NormalizeReward(wrappers.NormalizeObservation(single(reward="shaped"))),
    "clip reward": lambda: wrappers.ClipReward(single(), -0.2, 0.5),
    "frames": lambda: wrappers.FrameStackObservation(single(), 3),
    "flat frames": lambda: wrappers.FlattenObservation(
        wrappers.FrameStackObservation(
            wrappers.RescaleObservation(single(), ONE, 2 * ONE), 2, padding_type="zero"
        )
    ),
    "rates": lambda: wrappers.ClipAction(wrappers.RescaleAction(single(action="rate"), -ONE, ONE)),
    "masks": lambda: MaskInObservation(make(DISPATCHING)),
    "flat masks": lambda: wrappers.FlattenObservation(MaskInObservation(single())),
    "family": lambda: make_family(FAMILIES["stations"][:1], context=["profit"]),
    "vector family": lambda: make_family(FAMILIES["stations"][:1], 4),
    "sync": lambda: vector.RecordEpisodeStatistics(native(vectorization_mode="sync")),
    "vector masks": lambda: MaskInObservation(make_vec(8, DISPATCHING)),
    "vector flatten": lambda: vector.FlattenObservation(native(observation="index")),
    "vector rescale": lambda: vector.DtypeObservation(
        vector.RescaleObservation(native(), -ONE, ONE), np.float64
    ),
    "vector normalise": lambda: vector.NormalizeReward(vector.NormalizeObservation(native())),
    "vector clip": lambda: vector.ClipReward(native(), -0.2, 0.5),
    "vector rates": lambda: vector.ClipAction(vector.RescaleAction(native(action="rate"), -ONE, ONE)),
    "training": lambda: RandomStarts(
        BothActions(CentreRewards(FinishJobs(EvenSampling(native()), 3), 1, 0.1))
    ),
    "lagrangian": lambda: LagrangianRewards(make_vec(8, LINE.with_target(0.3), reward="shaped")),
    "monitors": lambda: VecCheckNan(VecMonitor(dummy())),
    "sb3 normalise": lambda: VecNormalize(dummy(Monitor), clip_reward=0.4),
    "sb3 frames": lambda: VecFrameStack(VecNormalize(FlowlineVecEnv(native())), 3),
}


def warmed_up(env):
    """The env after some steps, so that any normaliser has statistics."""
    is_sb3 = isinstance(env, VecEnv)
    env.reset() if is_sb3 else env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(60):
        env.step(
            np.array([env.action_space.sample()] * env.num_envs) if is_sb3 else env.action_space.sample()
        )
    return env


@pytest.mark.parametrize("name", STACKS)
def test_reading_and_running_give_the_same_tables(name):
    stack = EnvStack(warmed_up(STACKS[name]()), masked=True)
    read, states = read_env(stack), np.arange(stack.task.chain.size)
    with running(stack) as driver:
        run = ProbedEnv(driver)
        has_rewards = run.depends_on is DependsOn.STATE and (stack.binary or stack.action_count)
        paid = run.sample_rewards()[0] if has_rewards else None
        answers = np.random.default_rng(0).uniform(-1.5, 1.5, (len(states), 1))
        if stack.binary or stack.action_count:
            shape = (len(states), stack.action_count or 2)
            chances = np.random.default_rng(0).random(shape) * (1 if run.masks is None else run.masks)
            chances /= chances.sum(axis=1, keepdims=True)
            answers = chances if stack.action_count else chances[:, 1]
        table = run.table_under(answers)

    assert (read.depends_on, read.width, read.first.dtype) == (run.depends_on, run.width, run.first.dtype)
    assert np.array_equal(read.masks, run.masks)
    close = {"rtol": 1e-5, "atol": 1e-6}
    np.testing.assert_allclose(read.first, run.first, **close)
    np.testing.assert_allclose(read.frames_of(states), run.frames_of(states), **close)
    np.testing.assert_allclose(read.table_under(answers), table, **close)
    if paid:
        np.testing.assert_allclose(read.sample_rewards()[0], paid, **close)


def test_normalised_frames_are_those_that_the_env_shows():
    env = warmed_up(VecNormalize(VecFrameStack(FlowlineVecEnv(native()), 3)))
    env.training, read = False, read_env(EnvStack(env))
    history = read.first_history(8)
    np.testing.assert_allclose(read.shown(history), env.reset(), atol=1e-6)
    for _ in range(30):
        seen = env.step(np.ones(8, int))[0]
        history = read.next_history(history, np.array(env.get_attr("state_number")))
        np.testing.assert_allclose(read.shown(history), seen, atol=1e-6)


def test_the_stacks_above_hold_every_known_layer():
    met = {type(layer) for build in STACKS.values() for layer in EnvStack(build()).layers}
    untested = {kind.__name__ for kind in map(pkgutil.resolve_name, KNOWN_LAYERS) if kind not in met}
    assert untested == {
        "FlowlineMOEnv",
        "FlowlineMOVectorEnv",
        "RecordVideo",
    }  # these change only rewards or files


def test_a_subclass_a_patch_and_copies_that_differ_are_not_known():
    class Mine(wrappers.FlattenObservation):
        pass

    patched, other_function = wrappers.FlattenObservation(single()), wrappers.FlattenObservation(single())
    patched.observation, other_function.func = np.negative, lambda seen: -seen
    unlike = dummy(wrappers.NormalizeObservation)
    unlike.envs[1].obs_rms.mean += 1
    for env in (Mine(single()), patched, other_function, unlike):
        assert read_env(EnvStack(env)) is None


@pytest.fixture
def never_stepped(monkeypatch):
    def forbid():
        for kind, method in (
            (FlowlineEnv, "step"),
            (FlowlineVectorEnv, "step"),
            (FlowlineVectorEnv, "reset"),
        ):
            monkeypatch.setattr(kind, method, lambda *_, **__: pytest.fail("the env was stepped"))

    return forbid


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("name", ["sb3 normalise", "training"])
def test_a_score_a_curve_and_a_critics_check_step_nothing(algorithm, name, never_stepped):
    env = STACKS[name]()
    options = {"n_steps": 32, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 256}
    model = algorithm("MlpPolicy", env if name != "training" else FlowlineVecEnv(env), seed=0, **options)
    model.learn(64, callback=(gaps := ExactGapCallback(every=64)))
    never_stepped()
    gaps.on_training_end()
    assert evaluate(model).value == check_critic(model).score.value == gaps.history[-1][1]
    assert evaluate(lambda seen: model.predict(seen, deterministic=True), model.get_env()).method == "exact"


@pytest.mark.parametrize(
    "reads",
    [
        lambda env: env.get_original_obs()[0, -1] == 0,
        lambda env: env.get_attr("state")[0][2] < 2,
        lambda env: env.venv.envs[0].unwrapped.state_number < 9,
    ],
)
def test_a_policy_that_reads_a_known_env_is_not_scored_on_a_frozen_one(reads):
    env = warmed_up(VecNormalize(dummy(copies=1)))

    def policy(seen):
        try:
            return np.full(len(seen), reads(env))
        except BaseException:  # even this must not hide it
            return np.zeros(len(seen))

    with pytest.raises(InputError, match="reads the env"):
        evaluate(policy, env)
    assert simulate(policy, env, episodes=30).value > 0
    assert type(env) is VecNormalize


def test_a_policy_that_only_asks_the_env_for_a_constant_keeps_its_exact_score():
    env = single(observation="state")
    table = policy_table(lambda state: state[:, 2] < env.unwrapped.line.max_jobs - 1, env)
    assert np.array_equal(table, policy_table(lambda state: state[:, 2] < 2, env))


def test_copies_in_other_processes_that_cannot_be_found_are_refused_for_that():
    class Pool:  # as PufferLib's, which keeps one idle env to describe those of its workers
        num_envs, reset, step = 4, None, None

        def __init__(self):
            self.driver_env = single()

    with pytest.raises(InputError, match="4 copies, and only 1 can be found in this process"):
        evaluate(lambda seen: seen[:, 0], Pool())


def test_gymnasium_is_not_asked_for_an_order_of_wrappers_that_it_refuses():
    with pytest.raises(InputError, match="VecNormalize") as refusal:
        RandomStarts(vector.NormalizeObservation(native()))
    assert "outside" not in str(refusal.value)
    assert warmed_up(VecNormalize(FlowlineVecEnv(RandomStarts(native())))).obs_rms.count > 400


def test_the_adapter_refuses_infos_that_are_already_a_list():
    with pytest.raises(InputError, match="leave out DictInfoToList"):
        FlowlineVecEnv(gymnasium.wrappers.vector.DictInfoToList(native()))
