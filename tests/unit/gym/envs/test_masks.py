"""Action masks by Gymnasium's convention, and in a Dict observation."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from flowline_baselines import to_mdp
from flowline_gym import InputError
from flowline_gym.envs.masks import MaskReader
from flowline_gym.wrappers import MaskInObservation, RandomStarts
from support import DISPATCHING, DISPATCHING_FAMILY, MIXED, make, make_family, make_vec


def distinct(line):
    """By state and action: whether no earlier action has the same row of the transition matrix."""
    moves = np.array([each.toarray() for each in to_mdp(line).P])
    alike = np.isclose(moves[:, None], moves[None], rtol=0, atol=1e-14).all(axis=-1)
    return (alike.argmax(axis=0) == np.arange(len(moves))[:, None]).T


MAKERS = {
    "single": lambda **options: make(DISPATCHING, **options),
    "two stations": lambda **options: make(MIXED, **options),
    "vector": lambda **options: make_vec(3, DISPATCHING, **options),
    "sync": lambda **options: make_vec(3, DISPATCHING, vectorization_mode="sync", **options),
    "family": lambda **options: make_family(DISPATCHING_FAMILY, **options),
    "family vector": lambda **options: make_family(DISPATCHING_FAMILY, 3, **options),
    "restarting": lambda **options: RandomStarts(make_vec(3, DISPATCHING, **options), 4),
}
LINES = {"two stations": MIXED, "family": DISPATCHING_FAMILY[0], "family vector": DISPATCHING_FAMILY[0]}


@pytest.mark.parametrize("kind", MAKERS)
def test_info_has_the_mask_of_the_state_that_is_shown_and_nothing_else_changes(kind):
    masked, plain = (
        MAKERS[kind](observation="index", max_episode_steps=17, action_mask=on) for on in (True, False)
    )
    expected, space = (
        distinct(LINES.get(kind, DISPATCHING)),
        getattr(masked, "single_action_space", masked.action_space),
    )
    (states, info), _ = masked.reset(seed=0), plain.reset(seed=0)
    space.seed(0)
    for _ in range(150):
        masks = info["action_mask"]
        assert (masks.dtype, masks.tolist()) == (np.int8, expected[states].tolist())
        actions = np.apply_along_axis(space.sample, -1, masks)
        (states, rewards, *_, info), (same_states, same_rewards, *_, less) = (
            masked.step(actions),
            plain.step(actions),
        )
        assert np.array_equal([states, rewards], [same_states, same_rewards])
        assert {key.lstrip("_") for key in info.keys() - less.keys()} == {"action_mask"}


@pytest.mark.parametrize("kind", [kind for kind in MAKERS if kind != "restarting"])
def test_the_wrapper_shows_that_mask_within_its_space_and_survives_a_copy(kind):
    env = MaskInObservation(MAKERS[kind](observation="index", max_episode_steps=17))
    expected, (seen, _) = distinct(LINES.get(kind, DISPATCHING)), env.reset(seed=0)
    env.action_space.seed(0)
    for step in range(60):
        assert seen in env.observation_space
        assert seen["action_mask"].tolist() == expected[seen["observation"]].tolist()
        seen = env.step(env.action_space.sample())[0]
        if step in (9, 10) and kind != "sync":  # Gymnasium's own cannot be copied
            env = copy.deepcopy(env) if step == 9 else pickle.loads(pickle.dumps(env))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_wrapper_passes_gymnasiums_checker_and_is_made_again_from_its_spec():
    env = MaskInObservation(make(DISPATCHING, action_mask=True))
    check_env(env, skip_render_check=True)
    assert isinstance(gymnasium.make(env.spec), MaskInObservation)


def test_the_exported_mdp_has_the_distinct_actions_and_the_rate_of_steps():
    mdp, expected = to_mdp(DISPATCHING), distinct(DISPATCHING)
    assert (mdp.action_masks.tolist(), mdp.uniformization_rate) == (
        expected.tolist(),
        DISPATCHING.uniformization_rate,
    )
    rewards, moves, states, actions = mdp.state_action_pairs(distinct=True)
    assert np.column_stack([states, actions]).tolist() == np.argwhere(expected).tolist()
    assert rewards[-1] == mdp.R[states[-1], actions[-1]]
    assert (moves[-1] != mdp.P[actions[-1]][states[-1]]).nnz == 0


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: make(action="rate", action_mask=True), "action_mask: a rate"),
        (lambda: make(action_mask="yes"), "action_mask: must be True or False"),
        (lambda: MaskInObservation(make(action="rate")), "needs Discrete actions"),
        (lambda: MaskInObservation(gymnasium.make("CartPole-v1")), "needs a Flowline env"),
        (lambda: MaskInObservation(RandomStarts(make_vec(2))), "final observation"),
    ],
)
def test_what_has_no_mask_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("in_info", [True, False], ids=["info", "method"])
def test_a_users_mask_holds_over_the_envs_own_whichever_way_it_is_given(in_info):
    env = gymnasium.Wrapper(gymnasium.make("Flowline-v0", line="two-layers-dispatch", action_mask=True))
    info, mine = env.reset(seed=0)[1], np.arange(env.action_space.n) == 3
    if in_info:
        info["action_mask"] = mine
    else:
        env.action_masks = lambda: mine
    assert MaskReader(env)(info).tolist() == [mine.tolist()]
