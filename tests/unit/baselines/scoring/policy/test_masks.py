"""Scoring under action masks, however they are supplied, against dense algebra that shares no code."""

from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import FrameStackObservation, TransformObservation
from hypothesis import given, settings
from hypothesis import strategies as st

from flowline_baselines import (
    ThresholdPolicy,
    baseline_policies,
    check_critic,
    evaluate,
    observations,
    simulate,
    solve,
    to_mdp,
)
from flowline_baselines.scoring.env import driver
from flowline_gym import InputError, InputWarning, load_line
from flowline_gym.wrappers import MaskInObservation
from support import DISPATCHING, REENTRANT, changed, make, make_vec
from support.by_hand import Route, routes
from support.masks import CAPPED, LIKING, MDP, ByMethod


class ByInfo(gymnasium.Wrapper):
    def __init__(self, env, masks):
        super().__init__(env)
        self.masks = masks

    def reset(self, **options):
        state, info = self.env.reset(**options)
        return state, info | {"action_mask": self.masks[state].astype(np.int8)}

    def step(self, action):
        state, *rest, info = self.env.step(action)
        return state, *rest, info | {"action_mask": self.masks[state].astype(np.int8)}


class ByVectorMethod(gymnasium.vector.VectorWrapper):
    def __init__(self, env, masks):
        super().__init__(env)
        self.masks = masks

    def action_masks(self):
        return self.masks[self.unwrapped.state_number]


def synced(wrapper):
    return lambda line, masks: gymnasium.vector.SyncVectorEnv(
        [lambda: wrapper(make(line, observation="index"), masks)] * 3
    )


SUPPLIES = {
    "method": lambda line, masks: ByMethod(make(line, observation="index"), masks),
    "method beside our info": lambda line, masks: ByMethod(
        make(line, observation="index", action_mask=True), masks
    ),
    "info": lambda line, masks: ByInfo(make(line, observation="index"), masks),
    "vector method": lambda line, masks: ByVectorMethod(make_vec(16, line, observation="index"), masks),
    "each copy's method": synced(ByMethod),
    "each copy's info": synced(ByInfo),
}


def best_allowed(liking, states, masks):
    return np.where(masks, liking[states], -1).argmax(axis=-1)


POLICIES = {
    "function": lambda liking: lambda states, action_masks: best_allowed(liking, states, action_masks),
    "optional": lambda liking: lambda states, action_mask=True: best_allowed(liking, states, action_mask),
    "one at a time": lambda liking: (
        lambda state, *, action_masks: best_allowed(liking, int(state), action_masks)
    ),
    "predict": lambda liking: SimpleNamespace(
        predict=lambda states, state=None, action_masks=True: (
            best_allowed(liking, states, action_masks),
            None,
        )
    ),
    "dict": lambda liking: lambda seen: best_allowed(liking, seen["observation"], seen["action_mask"]),
}


def value_by_hand(fields, line, actions):
    route, labels = Route(fields, line.uniformization_rate), to_mdp(line).states.tolist()
    chosen = dict(zip(map(tuple, labels), (line.actions[action] for action in actions), strict=True))
    steps = [route.step(state, route.served(state, *chosen[state])) for state in route.states]
    moves, rewards = map(np.array, zip(*steps, strict=True))
    return np.linalg.solve(np.eye(len(moves)) - route.gamma * moves, rewards)[0]


@settings(max_examples=25)
@given(
    routes(4),
    st.integers(0, 99),
    st.sampled_from(list(SUPPLIES)),
    st.sampled_from(list(POLICIES)),
    st.integers(0, 5),
)
def test_any_mask_gives_the_score_of_dense_algebra_or_a_refusal_that_names_it(
    fields, seed, supply, kind, flaw
):
    fields, rng = fields | {"discount_rate": 0.1}, np.random.default_rng(seed)
    line = load_line(fields)
    liking = rng.random(to_mdp(line).R.shape)
    masks = rng.random(liking.shape) < 0.5
    masks[np.arange(len(masks)), rng.integers(len(line.actions), size=len(masks))] = True
    masks[-1] &= bool(flaw)
    env = SUPPLIES[supply](line, masks)
    env = MaskInObservation(env) if kind == "dict" else env
    if not flaw and kind != "dict":
        with pytest.raises(InputError, match="mask allows no action in state"):
            evaluate(POLICIES[kind](liking), env)
        return
    score = evaluate(POLICIES[kind](liking), env)
    expected = value_by_hand(fields, line, best_allowed(liking, np.arange(len(masks)), masks))
    assert (score.method, score.value) == ("exact", pytest.approx(expected, rel=1e-9, abs=1e-9))


@pytest.mark.parametrize("kind", ["function", "dict"])
def test_an_estimate_is_made_under_the_same_masks(kind):
    env = SUPPLIES["vector method"](DISPATCHING, CAPPED)
    env, policy = MaskInObservation(env) if kind == "dict" else env, POLICIES[kind](LIKING)
    low, high = simulate(policy, env, episodes=200).interval
    assert low - 1e-9 <= evaluate(policy, env).value <= high + 1e-9
    assert (
        high < evaluate(LIKING.argmax(axis=1), DISPATCHING).value - 0.1
        or low > evaluate(LIKING.argmax(axis=1), DISPATCHING).value + 0.1
    )


def test_a_guess_about_masks_and_a_contradiction_are_refused():
    with pytest.warns(InputWarning, match="this env has no masks"):
        evaluate(lambda states, action_masks=None: 0 * states, make(REENTRANT, observation="index"))
    with pytest.raises(InputError, match="has no action_masks"):
        evaluate(POLICIES["function"](LIKING), make(REENTRANT, observation="index"))
    with pytest.raises(InputError, match="may or may not want action masks"):
        evaluate(lambda states, **options: 0 * states, make(DISPATCHING, observation="index"))
    with pytest.raises(InputError, match="are different masks"):
        evaluate(POLICIES["function"](LIKING), ByInfo(SUPPLIES["method"](DISPATCHING, CAPPED), LIKING > 0))
    with pytest.raises(InputError, match="they forbid in state"):
        evaluate(lambda states, action_masks: 5 + 0 * states, make(DISPATCHING, observation="index"))


def test_nested_observations_reach_the_policy_in_their_own_form():
    inner = make(observation="state")
    space = spaces.Dict(
        jobs=spaces.Discrete(99), rest=spaces.Tuple([spaces.Box(0, 99, (2, 1)), spaces.Discrete(4)])
    )
    env = TransformObservation(
        inner, lambda state: {"jobs": state[2], "rest": (np.float32(state[:2, None]), state[3])}, space
    )
    score = evaluate(lambda seen: (seen["jobs"] < 3 - seen["rest"][1]) | (seen["rest"][0][:, 0, 0] > 0), env)
    assert (
        score.value
        == evaluate(lambda state: (state[:, 2] < 3 - state[:, 3]) | (state[:, 0] > 0), inner).value
    )
    assert observations(env)["jobs"].tolist() == observations(inner)[:, 2].tolist()


def test_our_policies_keep_within_the_masks_and_a_blind_rule_stays_blind():
    policies = baseline_policies(DISPATCHING) | {"level": ThresholdPolicy(DISPATCHING, 2)}
    for name, policy in policies.items():
        assert not policy.table[~MDP.action_masks].any(), name
        if "optimal" not in name:
            assert evaluate(policy, make(DISPATCHING, information="none")).value == pytest.approx(
                evaluate(policy).value
            )


def test_a_critic_is_read_at_the_action_that_the_policy_takes():
    env, solution = make(DISPATCHING, observation="index"), solve(DISPATCHING)
    empty = MDP.states[:, :-1].sum(axis=1) == 0
    for hold in (0, 3):  # in an empty line, both only hold back
        actions = np.where(empty, hold, solution.best_actions)
        q = evaluate(actions, DISPATCHING).Q.copy()
        q[empty, hold] += 100
        assert check_critic(lambda states, q=q: q[states], env, policy=actions).blind_regret == pytest.approx(
            1
        )


def test_what_a_masked_critic_says_of_masked_actions_is_not_judged():
    env, q = make(DISPATCHING, observation="index"), solve(DISPATCHING).Q
    check = check_critic(lambda states, action_masks: np.where(action_masks, q[states], -np.inf), env)
    assert (check.score.gap, check.error, check.gap_error) == pytest.approx((0, 0, 0), abs=1e-9)
    untrained = np.where(MDP.action_masks, q, 1e3)
    check = check_critic(lambda states: untrained[states], env, policy=POLICIES["function"](q + 1e3))
    assert (check.error, check.overestimation) == pytest.approx((0, 0), abs=1e-9)


class ToNextChoice(gymnasium.Wrapper):
    choices = 2

    def step(self, action):
        outcome = self.env.step(action)
        while self.unwrapped.action_masks().sum() < self.choices:
            outcome = self.env.step(0)
        return outcome


def test_a_wrapper_that_steps_on_to_the_next_choice_gets_a_right_estimate():
    line = changed(DISPATCHING, discount_rate=1)
    score = simulate(
        lambda states: 1 * (states[:, :-1].sum(axis=1) < 2),
        ToNextChoice(make(line, observation="state")),
        episodes=200,
    )
    assert score.interval[0] - 1e-9 <= evaluate(ThresholdPolicy(line, 2)).value <= score.interval[1] + 1e-9


def test_a_wrapper_that_never_returns_is_refused(monkeypatch):
    monkeypatch.setattr(driver, "_MOST_INNER_STEPS", 1000)
    monkeypatch.setattr(ToNextChoice, "choices", 99)
    with pytest.raises(InputError, match="one step of it ran the line for over 1,000 steps"):
        evaluate(lambda states: 0 * states, ToNextChoice(make(DISPATCHING, observation="index")))


class Swapped(gymnasium.ActionWrapper):
    def action(self, action):
        return {1: 5, 5: 1}.get(int(action), action)


def test_stacked_frames_are_replayed_with_the_actions_that_reach_the_line(monkeypatch):
    line = changed(DISPATCHING, discount_rate=1)
    monkeypatch.setattr(driver.EnvDriver, "episode", lambda *_: pytest.fail("it ran live"))
    env = FrameStackObservation(Swapped(make(line, observation="state")), 2)
    low, high = simulate(lambda frames: np.ones(len(frames), int), env, episodes=200).interval
    sent, applied = (evaluate(np.full(len(MDP.R), action), line).value for action in (1, 5))
    assert low - 1e-9 <= applied <= high + 1e-9 < sent


def test_a_line_with_too_many_pairs_of_states_and_actions_is_refused_before_it_is_scored(monkeypatch):
    line = changed("three-coats-dispatch", max_jobs=3)
    size = len(to_mdp(line).R)
    monkeypatch.setenv("FLOWLINE_MAX_STATES", str(2 * size))
    with pytest.raises(InputError, match=f"{size:,} states and 16 actions"):
        evaluate(np.zeros(size), line)
