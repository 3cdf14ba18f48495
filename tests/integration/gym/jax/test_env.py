import copy

import numpy as np
import pytest

from flowline_baselines import evaluate, evaluate_family, observations, solve, to_mdp
from flowline_gym import Event, InputError, make_jax
from flowline_gym.audit.usage import recording
from support import (
    DISPATCHING,
    DISPATCHING_FAMILY,
    FAMILIES,
    MIXED,
    assert_steps_follow,
    changed,
    make_family,
    python,
)
from support.paid_rewards import paid

jax = pytest.importorskip("jax", reason="gymnax does not admit the oldest Gymnasium")
jnp = jax.numpy


@pytest.fixture(autouse=True, scope="module")
def quick_compilation():
    """These tests compile much and run little. The manual's example and Rejax's training are optimised."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


def placed(env, params, lines, states):
    start = env.reset(jax.random.key(0), params)[1]
    start = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, len(states)), start)
    return start.replace(line=jnp.asarray(lines, jnp.int32), state_number=jnp.asarray(states, jnp.int32))


def step_all(env, params, state, action, keys=None):
    keys = jax.random.split(jax.random.key(1), len(state.time)) if keys is None else keys
    return jax.vmap(env.step, (0, 0, None, None))(keys, state, action, params)


def rollout(env, params, steps, copies):
    def step(state, key):
        seen, state, *rest = step_all(env, params, state, 1, jax.random.split(key, copies))
        return state, (seen, *rest)

    state = jax.vmap(env.reset, (0, None))(jax.random.split(jax.random.key(0), copies), params)[1]
    return jax.jit(lambda: jax.lax.scan(step, state, jax.random.split(jax.random.key(1), steps)))()[1]


@pytest.mark.parametrize(("reward", "action"), [("expected", "binary"), ("sampled", "rate")])
@pytest.mark.parametrize("kind", FAMILIES)
def test_sampled_transitions_agree_with_the_solvers_matrices(kind, reward, action):
    lines = FAMILIES[kind]
    env, params = make_jax(lines, observation="index", reward=reward, action=action)
    chain = solve(lines[0]).chain
    sample_actions, origins = np.divmod(np.repeat(np.arange(len(lines) * chain.size), 1500), chain.size)
    for rate in (0, 1) if action == "binary" else (0.3, 1.0):
        seen, state, rewards, _, _, info = step_all(
            env, params, placed(env, params, sample_actions, origins), rate
        )
        seen, rewards = np.asarray(seen, np.intp), np.asarray(rewards)
        assert (state.state_number == seen).all()
        assert (info["work_in_progress"] == chain.jobs[seen]).all()
        assert (info["finished"] == (info["event"] == int(Event.DEPARTURE))).all()
        for number, line in enumerate(lines):
            own = sample_actions == number
            assert_steps_follow(line, rate, origins[own], seen[own], rewards[own])


@pytest.mark.parametrize(
    "line", [MIXED, DISPATCHING, MIXED.with_target(0.1)], ids=["stations", "route", "target"]
)
def test_the_shaped_reward_and_cost_are_the_vector_envs(line):
    env, params = make_jax(line, reward="shaped")
    states = np.arange(len(to_mdp(line).R))
    for action in (0, len(line.actions) - 1):
        _, _, rewards, *_, info = step_all(env, params, placed(env, params, 0 * states, states), action)
        np.testing.assert_allclose(rewards, paid(line, reward="shaped")[:, action], atol=1e-5)
        if line.min_throughput:
            np.testing.assert_allclose(
                info["cost"], paid(line, "cost", reward="shaped")[:, action], atol=1e-5
            )


@pytest.mark.parametrize(
    ("discount_rate", "start_empty", "goes_on"), [(0, False, True), (0, True, False), (0.2, False, False)]
)
def test_an_autoreset_goes_on_only_on_a_long_run_line(discount_rate, start_empty, goes_on):
    line = changed(MIXED, discount_rate=discount_rate)
    env, params = make_jax(line, observation="index", max_episode_steps=20, start_empty=start_empty)
    seen, *_, info = rollout(env, params, 21, 50)
    assert (np.asarray(seen[19]).any(), np.asarray(info["finished"][20]).max() <= 1) == (goes_on, True)


def test_keys_that_differ_in_one_bit_give_independent_steps():
    env, params = make_jax(MIXED, observation="index")
    origins = np.repeat(np.arange(len(to_mdp(MIXED).R)), 1500)
    keys = jax.vmap(jax.random.PRNGKey)(jnp.arange(len(origins)))
    seen, _, rewards, *_ = step_all(env, params, placed(env, params, 0 * origins, origins), 1, keys)
    assert_steps_follow(MIXED, 1, origins, np.asarray(seen, np.intp), np.asarray(rewards))


@pytest.mark.parametrize("chance", [1e-6, 3e-9, 1e-11])
def test_rare_events_keep_their_frequency_in_single_precision(chance, monkeypatch):
    """Too rare to count by sampling, so count the random bits that lead to a failure, by bisection."""
    line = changed("one-failure", uniformization_rate=10, station2__failure_rate=10 * chance)
    tables = make_jax(line)[1].tables
    width = tables.keep.shape[1]
    monkeypatch.setattr(jax.random, "fold_in", lambda key, _: key)

    @jax.jit
    def fails(bits):
        return tables.draw(bits, 0, 1)[1] == int(Event.FAILURE)

    def failing_share(cell):
        low, high = 0, 2**64 // width
        while low < high:
            middle = (low + high) // 2
            second, first = divmod(middle * width, 2**32)
            bits = np.array([(first - first % width + cell) % 2**32, second], np.uint32)
            low, high = (middle + 1, high) if fails(bits) else (low, middle)
        return low / 2**64

    assert sum(map(failing_share, range(width))) == pytest.approx(chance, rel=1e-5, abs=0)


@pytest.mark.parametrize("stored", [True, False], ids=["one table", "parts"])
@pytest.mark.parametrize("information", ["full", "status", "none"])
@pytest.mark.parametrize(("observation", "context"), [("features", True), ("state", False), ("index", False)])
def test_it_shows_what_the_gymnasium_env_does(observation, context, information, stored, monkeypatch):
    lines, modes = FAMILIES["route"], {"observation": observation, "information": information}
    states = to_mdp(lines[0]).states
    sample_actions, numbers = np.divmod(np.arange(len(lines) * len(states)), len(states))
    twin = make_family(lines, len(sample_actions), context=context, **modes)
    expected, _ = twin.reset(options={"line": sample_actions, "state": states[numbers]})
    if not stored:
        monkeypatch.setattr(twin.unwrapped.task.observer, "table", None)
    env, params = make_jax(lines, context=context, **modes)
    seen, space = (
        jax.vmap(env.get_obs)(placed(env, params, sample_actions, numbers)),
        env.observation_space(params),
    )
    assert len(params.tables.seen) == (1 if stored else 3)
    assert np.array_equal(seen, expected)
    assert (seen.dtype, seen.shape[1:]) == (space.dtype, space.shape)
    assert space.contains(seen).all()


def test_six_values_truncate_reset_and_draw_a_new_line():
    env, params = make_jax(FAMILIES["stations"], observation="index")
    seen, _, terminated, truncated, info = rollout(env, params.replace(max_steps_in_episode=20), 41, 200)
    assert not terminated.any()
    assert (truncated == np.isin(np.arange(41), [19, 39])[:, None]).all()
    assert not seen[19].any()
    assert info["final_observation"][19].any()
    assert (info["final_observation"][:19] == seen[:19]).all()
    assert (info["line"][0] == info["line"][19]).all()
    assert len(set(zip(info["line"][19].tolist(), info["line"][20].tolist(), strict=True))) == 9
    assert info["time"][[19, 20], 0] * env.lines[0].uniformization_rate == pytest.approx([20, 1])


def test_five_values_never_end_or_reset():
    env, params = make_jax(step_values=5, max_episode_steps=10)
    _, _, done, info = rollout(copy.deepcopy(env), params, 1100, 2)
    assert not done.any()
    assert (np.diff(info["time"], axis=0) > 0).all()


def test_gymnaxs_wrappers_take_it_but_hide_it_from_the_scorer():
    from gymnax.wrappers import FlattenObservationWrapper, LogWrapper

    env, params = make_jax(max_episode_steps=5)
    wrapped = LogWrapper(FlattenObservationWrapper(env))
    state, total = wrapped.reset(jax.random.key(0), params)[1], 0
    for key in jax.random.split(jax.random.key(1), 5):
        _, state, reward, _, _, info = wrapped.step(key, state, env.action_space(params).sample(key), params)
        total += reward
    assert info["returned_episode_returns"] == pytest.approx(total)
    assert env.state_space(params).contains(state.env_state)
    with pytest.raises(InputError, match="make_jax"):
        evaluate(lambda seen: seen[:, 0], wrapped)


@pytest.mark.parametrize(("mode", "actions"), [("binary", [2, -1, 0.5, np.nan]), ("rate", [1.5, -1, np.nan])])
def test_an_action_outside_the_space_idles_and_is_paid_nan(mode, actions):
    env, params = make_jax(changed(station2__failure_rate=0), action=mode)
    for action in actions:
        _, state, rewards, *_ = step_all(env, params, placed(env, params, [0] * 50, [0] * 50), float(action))
        assert np.isnan(rewards).all()
        assert not state.state_number.any()


def test_a_flax_policy_is_scored_in_one_line():
    from flax import linen

    env, params = make_jax()
    network = linen.Dense(2)
    weights = network.init(jax.random.key(0), env.reset(jax.random.key(0), params)[0])
    policy = jax.jit(lambda seen: linen.softmax(network.apply(weights, seen))[:, 1])
    logits = observations(env) @ np.asarray(weights["params"]["kernel"])
    np.testing.assert_allclose(evaluate(policy, env).table, 1 / (1 + np.exp(logits @ [1, -1])), atol=1e-6)

    family, _ = make_jax(FAMILIES["stations"], context=True)
    scores = evaluate_family(lambda seen: jnp.asarray(seen[:, -8] > 0), family)
    assert [score.solution.line for score in scores] == FAMILIES["stations"]


def test_a_run_never_claims_to_have_counted_compiled_steps():
    env, params = make_jax()
    with recording(env.lines[0]) as record:
        env.step(jax.random.key(0), env.reset(jax.random.key(0), params)[1], 1, params)
        assert (record.steps(), record.uses()) == (None, ["was not watched"])


@pytest.mark.parametrize(
    "options", [{"step_values": 4}, {"context": True}, {"max_episode_steps": 0}, {"observation": "pixels"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=f"{next(iter(options))}: "):
        make_jax(**options)


def test_importing_the_packages_does_not_import_jax():
    code = "import sys, flowline_gym, flowline_baselines, flowline_agents; print('jax' in sys.modules)"
    assert python(code).strip() == "False"


def test_dispatching_has_the_solvers_transitions_and_the_same_masks():
    env, params = make_jax(DISPATCHING_FAMILY, observation="index")
    labels = to_mdp(env.lines[0]).states
    sample_actions, origins = np.divmod(np.repeat(np.arange(3 * len(labels)), 400), len(labels))
    state = placed(env, params, sample_actions, origins)
    for action in range(env.action_space(params).n):
        seen, _, rewards, *_ = step_all(env, params, state, action)
        for number, line in enumerate(env.lines):
            own = sample_actions == number
            assert_steps_follow(line, action, origins[own], np.asarray(seen)[own], np.asarray(rewards)[own])
    assert action == 5
    assert all(np.isnan(step_all(env, params, state, bad)[2]).all() for bad in (6, -1, 2.5))
    twin = make_family(DISPATCHING_FAMILY, len(origins))
    twin.reset(options={"state": labels[origins]})
    assert np.array_equal(jax.vmap(env.action_masks)(state), twin.unwrapped.action_masks())


def test_params_bring_their_own_lines_or_else_use_the_envs():
    env, params = make_jax(FAMILIES["stations"][:2])
    for given, lines in ((make_jax(FAMILIES["stations"])[1], {0, 1, 2}), (type(params)(10), {0, 1})):
        assert set(rollout(env, given, 1, 200)[-1]["line"].ravel().tolist()) == lines
    with pytest.raises(InputError, match="params: their states"):
        env.reset(jax.random.key(0), make_jax(FAMILIES["route"])[1])


def test_steps_through_step_env_are_not_counted_either():
    env, params = make_jax(MIXED)
    with recording(MIXED) as record:
        env.step_env(key := jax.random.key(0), env.reset(key, params)[1], 1, params)
        assert record.steps() is None


@pytest.mark.parametrize("line", [DISPATCHING, MIXED], ids=["dispatching", "two stations"])
def test_info_has_the_mask_of_the_state_that_a_step_returns(line):
    env, params = make_jax(line, observation="index", max_episode_steps=9, action_mask=True)
    expected, (_, state) = to_mdp(line).action_masks, env.reset(jax.random.key(0), params)
    assert env.action_masks(state).tolist() == expected[0].tolist()
    for key in jax.random.split(jax.random.key(1), 40):
        seen, state, *_, info = env.step(key, state, 1, params)
        assert (info["action_mask"].dtype, info["action_mask"].tolist()) == (np.int8, expected[seen].tolist())


@pytest.mark.parametrize("reward", ["expected", "sampled"])
def test_a_line_with_a_target_pays_for_inventory_and_reports_the_cost(reward):
    line = MIXED.with_target(0.3)
    env, params = make_jax(line, observation="index", reward=reward)
    output, holding = (to_mdp(line.with_prices(*prices, 0)).R[:, 1] for prices in ((1, 0), (0, 1)))
    origins = np.repeat(np.arange(len(output)), 1500)
    _, _, rewards, _, _, info = step_all(env, params, placed(env, params, 0 * origins, origins), 1)
    noise = 1e-5 if reward == "expected" else 0.07
    np.testing.assert_allclose(np.bincount(origins, info["cost"]) / 1500, 1 - output, atol=noise)
    np.testing.assert_allclose(
        np.bincount(origins, rewards) / 1500, holding * line.uniformization_rate, atol=noise
    )
    assert env.cost_limit == line.cost_limit
