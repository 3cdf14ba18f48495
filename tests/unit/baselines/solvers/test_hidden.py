"""The optimum with memory, when only up or down can be seen."""

import json

import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, TransformObservation
from hypothesis import given, settings

from flowline_baselines import (
    OptimumNotKnownError,
    best_static,
    best_status,
    evaluate,
    solve,
    to_mdp,
    value_of_information,
)
from flowline_gym import InputError
from support import DATA, REENTRANT, changed, lines, make, make_vec, stations

OPTIMA = json.loads((DATA / "hidden-optima.json").read_text())
ERLANG = changed(
    "hidden-breakdown",
    discount_rate=0.3,
    max_jobs=3,
    station1__phases=2,
    station2__phases=2,
    station2__failures=[
        {"probability": 0.8, "repair_rate": 1.0, "repair_phases": 2},
        {"probability": 0.2, "repair_rate": 0.25, "repair_phases": 3},
    ],
    holding_cost=0.8,
)


@pytest.mark.parametrize("name", OPTIMA)
def test_reference_optima(name):
    hidden, result = solve(name, information="status"), value_of_information(name)
    assert hidden.lower_bound <= hidden.value <= hidden.upper_bound < hidden.lower_bound + 1e-6
    found = [result.optimal.value, hidden.value, result.status.value, result.static.value]
    assert found == pytest.approx(list(OPTIMA[name].values()), abs=1e-6)
    assert result.memory.value == pytest.approx(hidden.value, abs=1e-6)


def test_erlang_repairs_agree_with_a_search_over_beliefs():
    """Bayes' rule on the exported matrices, with beliefs told apart by their numbers and not by counts."""
    mdp = to_mdp(ERLANG)
    moves = [each.toarray() for each in mdp.P]
    shown = np.unique(
        np.column_stack([mdp.states[:, :3], mdp.states[:, 3] > 0]), axis=0, return_inverse=True
    )[1].ravel()
    beliefs, depths, numbers, edges = [np.eye(len(shown))[0]], [0], {}, []
    for at, belief in enumerate(beliefs):
        for action in (0, 1):
            after = belief @ moves[action]
            for sight in np.unique(shown[after > 0]) if depths[at] < 45 else ():
                chance = after[shown == sight].sum()
                posterior = after * (shown == sight) / chance
                key = (posterior.round(9) + 0.0).tobytes()
                if key not in numbers:
                    numbers[key] = len(beliefs)
                    beliefs.append(posterior)
                    depths.append(depths[at] + 1)
                edges.append((2 * at + action, numbers[key], chance))
    rows, columns, chances = map(np.array, zip(*edges, strict=True))
    known, far = np.array(beliefs), np.array(depths) == 45

    def cut_off_with(last):
        values = np.zeros(len(known))
        for _ in range(400):
            onward = np.bincount(rows, chances * values[columns], 2 * len(values)).reshape(-1, 2)
            values = np.where(far, known @ last, (known @ mdp.R + mdp.gamma * onward).max(axis=1))
        return values[0]

    runs = best_status(ERLANG).policy.table > 0
    followed = np.where(runs[:, None], moves[1], moves[0])
    without_memory = np.linalg.solve(
        np.eye(len(shown)) - mdp.gamma * followed, np.where(runs, *mdp.R.T[::-1])
    )
    low, high = cut_off_with(without_memory), cut_off_with(solve(ERLANG).V)
    assert low <= solve(ERLANG, information="status").value <= high < low + 2e-5
    assert best_status(ERLANG).value + 1e-4 < low < solve(ERLANG).value - 1e-3


@pytest.mark.parametrize("discount_rate", [0.1, 0])
def test_with_equal_repair_rates_nothing_is_hidden(discount_rate):
    line = changed(
        discount_rate=discount_rate, **{f"station2__failures__{k}__repair_rate": 0.3 for k in range(3)}
    )
    assert solve(line, information="status").value == pytest.approx(solve(line).value, rel=1e-10)


@settings(max_examples=12)
@given(lines(stations(phases=2), stations(phases=2, types=2, repair_phases=2)))
def test_more_information_is_worth_more(line):
    line = line.updated({"max_jobs": 5})
    hidden = solve(line, information="status")
    values = [best_static(line).value, best_status(line).value, hidden.value, solve(line).value]
    assert np.diff(values).min() > -1e-8 * max(values[-1], 1)


@pytest.mark.parametrize(
    ("line", "observation"),
    [
        ("hidden-breakdown", "features"),
        (ERLANG, "state"),
        (changed("hidden-breakdown", discount_rate=0), "index"),
    ],
    ids=["reference", "erlang", "average"],
)
def test_the_policy_earns_its_value_in_the_real_env(line, observation):
    hidden, full = solve(line, information="status"), solve(line)
    gamma, onward = full.line.gamma, np.column_stack([each @ full.V for each in to_mdp(line).P])
    steps = np.arange(1200)
    weights = gamma**steps if gamma < 1 else (steps >= 600) * full.line.uniformization_rate / 600
    envs = make_vec(1500, line, observation=observation, information="status", max_episode_steps=None)
    (seen, _), memory, returns = envs.reset(seed=0), None, np.zeros(1500)
    for weight in weights[(gamma**steps > 1e-6)]:
        actions, memory = hidden.policy.predict(seen, memory)
        expected = onward[envs.state_number, actions]
        seen, rewards, *_ = envs.step(actions)
        returns += weight * (rewards - gamma * (full.V[envs.state_number] - expected))  # less luck, of mean 0
    error = 4 * returns.std() / np.sqrt(len(returns))
    assert abs(returns.mean() - hidden.value) < error < (full.value - hidden.value) / 2


def test_the_policy_forgets_at_the_start_of_an_episode():
    policy, down, memory = (
        solve("hidden-breakdown", information="status").policy,
        np.array([0, 0, 0, 1]),
        None,
    )
    actions = []
    for start in (True, False, False, False, True):
        action, memory = policy.predict(down, memory, np.array([start]))
        actions.append(int(action))
    assert actions[0] == actions[-1] == 1 > actions[-2]


@pytest.mark.parametrize("reward", ["expected", "sampled"])
@pytest.mark.parametrize("observation", ["features", "state", "index"])
def test_no_observation_or_reward_gives_the_type_away(observation, reward):
    states = solve(ERLANG).states
    down = states[states[:, 3] > 0]
    envs = make_vec(len(down), ERLANG, observation=observation, reward=reward, information="status")
    heard = {}
    for seed, action in np.ndindex(20, 2):
        seen, _ = envs.reset(seed=seed, options={"state": down})
        by_position = seen.reshape(-1, 5, seen.size // len(down))
        assert (by_position == by_position[:, :1]).all()
        following, rewards, *_ = envs.step(np.full(len(down), action))
        for before, after, paid in zip(seen, following, rewards, strict=True):
            assert heard.setdefault((before.tobytes(), action, after.tobytes()), paid) == paid


def test_attainable_gaps():
    env = make("hidden-breakdown", information="status", observation="state")
    score = evaluate(best_status("hidden-breakdown").policy, env)
    assert (score.gap, score.attainable_gap) == pytest.approx(
        (1 - 63.562045 / 70.376297, 1 - 63.562045 / 67.143253)
    )
    perfect = evaluate(solve("hidden-breakdown", information="status"), env)
    assert (perfect.method, perfect.attainable_gap) == ("monte carlo", pytest.approx(0, abs=1e-9))
    assert perfect.gap == pytest.approx(0.046, abs=1e-4)

    leaky = TransformObservation(
        env,
        lambda _: np.array(env.unwrapped.state),
        make("hidden-breakdown", observation="state").observation_space,
    )
    assert evaluate(solve("hidden-breakdown").policy.predict, leaky).attainable_gap is None
    for line, information in (("parallel-two-failures", "status"), ("hidden-breakdown", "none")):
        assert evaluate(best_static(line).policy, make(line, information=information)).attainable_gap is None


def test_a_good_policy_with_memory_gets_a_narrow_interval():
    def rule(frames):
        just_stopped = (frames[:, 0, 3] == 0) & (frames[:, 1, 2] < 1)
        return np.where(frames[:, 1, 3] == 0, frames[:, 1, 2] < 2, just_stopped)

    score = evaluate(
        rule, FrameStackObservation(make("hidden-breakdown", information="status", observation="state"), 2)
    )
    assert score.value == pytest.approx(67.07, abs=0.1)
    assert score.interval[1] - score.value < 0.0005 * 67.14


@pytest.mark.parametrize("line", ["parallel-two-failures", REENTRANT], ids=["parallel", "route"])
def test_elsewhere_the_bounds_are_given(line):
    with pytest.raises(OptimumNotKnownError, match="not known") as caught:
        solve(line, information="status")
    assert (caught.value.lower_bound, caught.value.upper_bound) == pytest.approx(
        (best_status(line).value, solve(line).value)
    )
    assert value_of_information(line).memory is None


def test_where_up_or_down_tells_all_the_optimum_is_the_full_one():
    hidden, env = solve("table1-01", information="status"), make("table1-01", information="status")
    assert evaluate(lambda seen: hidden.predict(seen), env).attainable_gap == 0
    assert hidden.value == solve("table1-01").value
    with pytest.raises(InputError, match="information"):
        solve(information="some")
