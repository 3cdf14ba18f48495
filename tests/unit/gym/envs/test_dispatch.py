"""Lines with `dispatch`: their actions, their chains, and every env on them."""

import pickle

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from hypothesis import given

from flowline_baselines import to_mdp
from flowline_gym import InputError, line_family, load_line, wrappers
from flowline_gym.lines.catalog import to_toml
from support import (
    DISPATCHING,
    DISPATCHING_FAMILY,
    REENTRANT,
    assert_steps_follow,
    make,
    make_family,
    make_vec,
)
from support.by_hand import Route, routes

ACTIONS = range(6)


def through(stations, **fields):
    route = [{"station": name, "processing_rate": 1} for name in stations]
    common = {"profit": 1, "holding_cost": 0.1, "discount_rate": 0.1, "max_jobs": 2, "dispatch": True}
    return load_line(
        {**common, "route": route, "stations": [{"name": each} for each in sorted(set(stations))], **fields}
    )


@pytest.mark.parametrize(
    ("stations", "count"), [("abc", 2), ("aa", 3), ("abcbc", 8), ("abcbac", 12), ("ababa", 16)]
)
def test_there_is_an_action_for_each_distinct_order_and_release(stations, count):
    line = through(stations)
    assert len(line.actions) == len(set(line.action_meanings)) == make(line).action_space.n == count
    last_first = tuple(reversed(range(len(stations))))
    assert (
        line.actions[:2]
        == ((False, last_first), (True, last_first))
        == line.updated({"dispatch": False}).actions
    )
    assert all(sorted(action.order) == sorted(last_first) for action in line.actions)


@given(routes())
def test_every_action_moves_and_pays_as_the_model_says_and_masks_keep_one_of_each_effect(fields):
    line = load_line(fields)
    mdp, hand = to_mdp(line), Route(fields, line.uniformization_rate)
    labels = list(map(tuple, mdp.states.tolist()))
    order, moves = [hand.number[state] for state in labels], [each.toarray() for each in mdp.P]
    envs = make_vec(len(labels), line)
    envs.reset(options={"state": mdp.states})
    for number, (state, mask) in enumerate(zip(labels, envs.unwrapped.action_masks(), strict=True)):
        effects = [hand.served(state, *action) for action in line.actions]
        assert mask.tolist() == [effect not in effects[:place] for place, effect in enumerate(effects)]
        for action, effect in enumerate(effects):
            chances, reward = hand.step(state, effect)
            assert np.abs(moves[action][number] - chances[order]).max() < 1e-12
            assert abs(mdp.R[number, action] - reward) < 1e-12


@pytest.mark.parametrize("reward", ["expected", "sampled"])
@pytest.mark.parametrize("action", ACTIONS)
def test_sampled_steps_follow_the_matrices_in_every_state(action, reward):
    labels = to_mdp(DISPATCHING).states
    origins = np.repeat(np.arange(len(labels)), 1500)
    envs = make_vec(len(origins), DISPATCHING, observation="index", reward=reward)
    envs.reset(seed=action, options={"state": labels[origins]})
    reached, rewards, *_ = envs.step(np.full(len(origins), action))
    assert_steps_follow(DISPATCHING, action, origins, reached, rewards)


@pytest.mark.parametrize("action", ACTIONS)
def test_each_line_of_a_family_follows_its_own_matrices(action):
    labels = to_mdp(DISPATCHING_FAMILY[0]).states
    origins = np.repeat(np.arange(len(labels)), 600)
    envs = make_family(DISPATCHING_FAMILY, len(origins), observation="index")
    for number, line in enumerate(envs.unwrapped.lines):
        envs.reset(seed=action, options={"state": labels[origins], "line": number})
        assert envs.unwrapped.action_masks().shape == (len(origins), 6)
        assert_steps_follow(line, action, origins, *envs.step(np.full(len(origins), action))[:2])


@pytest.mark.parametrize("family", [False, True])
def test_the_single_env_steps_as_the_vector_env_does(family):
    one, many = (
        (make_family(DISPATCHING_FAMILY, n) for n in (None, 1))
        if family
        else (make(DISPATCHING), make_vec(1, DISPATCHING))
    )
    for env in (one, many):
        env.reset(seed=3, options={"line": 2} if family else None)
    for step, action in enumerate(np.random.default_rng(0).integers(6, size=900)):
        one = pickle.loads(pickle.dumps(one)) if step == 400 else one
        (seen, reward, *_, info), (rows, rewards, *_, infos) = one.step(action), many.step([action])
        assert (seen.tolist(), reward, info["event"]) == (rows[0].tolist(), rewards[0], infos["event"][0])
        assert (one.unwrapped.action_masks() == many.unwrapped.action_masks()[0]).all()
    assert info["finished"] > 0


def test_it_is_a_gymnasium_env_that_draws_what_it_was_told():
    check_env(make(DISPATCHING).unwrapped, skip_render_check=True)
    env = make(through("abab", uniformization_rate=1e9), render_mode="ansi")
    shown = {}
    for action, name in enumerate(env.unwrapped.get_action_meanings()):
        env.reset(seed=0, options={"state": (1, 0, 1, 0)})
        env.step(action)
        shown[name] = env.render()
    assert "on step 4" in shown["hold; a: 3; b: 4, 2"]
    assert "on step 2" not in shown["hold; a: 3; b: 4, 2"]
    assert "on step 2" in shown["hold; a: 3; b: 2, 4"]
    assert "on step 4" not in shown["hold; a: 3; b: 2, 4"]


def test_without_the_field_nothing_changes():
    env = make(REENTRANT).unwrapped
    assert env.action_space == spaces.Discrete(2)
    assert not hasattr(env, "action_masks")
    assert env.get_action_meanings() == ["hold", "release"]
    assert "dispatch" not in to_toml(REENTRANT)
    assert load_line(REENTRANT.to_dict() | {"dispatch": False}) == REENTRANT


@pytest.mark.parametrize(
    ("suffix", "text"), [("toml", "dispatch = true"), ("yaml", "Dispatch: yes"), ("yaml", "dispatch: True")]
)
def test_the_field_is_read_from_a_file(suffix, text, tmp_path):
    import yaml

    rest = to_toml(REENTRANT) if suffix == "toml" else yaml.safe_dump(REENTRANT.to_dict())
    (path := tmp_path / f"line.{suffix}").write_text(f"{text}\n{rest}")
    assert load_line(path) == DISPATCHING == load_line(DISPATCHING.to_dict())


def stepped(env, action):
    env.reset()
    env.step(action)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: load_line(load_line().to_dict() | {"dispatch": True}),
            "dispatch: two stations have no order",
        ),
        (lambda: through("abab", dispatch="maybe"), "dispatch: must be true or false"),
        (
            lambda: through("a" + "b" * 6),
            "dispatch: this route would have 1,440 actions, and the limit is 512",
        ),
        (lambda: through("ab" * 500), "over 1e15 actions"),
        (lambda: make(DISPATCHING, action="rate"), 'action: "rate" has no meaning .* use "binary"'),
        (lambda: wrappers.BothActions(make_vec(2, DISPATCHING)), "BothActions has no meaning"),
        (lambda: wrappers.FinishJobs(make_vec(2, DISPATCHING), 1), "FinishJobs has no meaning"),
        (lambda: make_family([DISPATCHING, REENTRANT]), r"lines\[1\]: dispatch is False, but True"),
        (lambda: line_family(DISPATCHING, {"dispatch": (1, 2)}, 2), "dispatch is not a number"),
        *(
            (lambda bad=bad: stepped(make(DISPATCHING), bad), "whole number from 0 to 5")
            for bad in (6, -1, 0.5, np.nan)
        ),
        *(
            (lambda bad=bad: stepped(make_vec(2, DISPATCHING), [0, bad]), "from 0 to 5")
            for bad in (6, -1, 2.5)
        ),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_even_sampling_keeps_the_frequencies():
    labels = to_mdp(DISPATCHING).states
    origins = np.repeat(np.arange(len(labels)), 300)
    envs = wrappers.EvenSampling(make_vec(len(origins), DISPATCHING, observation="index"))
    envs.reset(seed=0, options={"state": labels[origins]})
    assert_steps_follow(DISPATCHING, 5, origins, *envs.step(np.full(len(origins), 5))[:2])
