"""One of every public class, as each release pickled it, opens and does what it did then."""

import lzma
import pickle
import sys

import numpy as np
import pytest

import flowline_agents
import flowline_baselines
import flowline_gym
from flowline_gym import wrappers
from support import DATA

sys.path.append(str(DATA))  # pickles name its functions by module

from stored_things import THINGS

pytestmark = pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
STORED = {
    release: pickle.loads(lzma.decompress((DATA / f"release-{release}-things.pickle.xz").read_bytes()))
    for release in ((1, 2, 3, 4, 5, 6) if np.__version__ >= "2" else ())
}


def assert_holds(now, then):
    """Today's result has all that the stored one had. It may have gained fields."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list | tuple):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-7, abs=1e-9) if isinstance(then, float) else then)


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in STORED for name in STORED[release]]
)
def test_a_stored_thing_does_what_it_did(release, name, monkeypatch):
    monkeypatch.chdir(DATA)
    pickled, then = STORED[release][name]
    thing = pickle.loads(pickled)
    again = pickle.loads(pickle.dumps(thing))
    for each in (thing, again):
        assert_holds(THINGS[name][2](each), then)


@pytest.mark.parametrize("release", STORED)
def test_stored_results_have_what_later_releases_added(release):
    things = {name: pickle.loads(STORED[release][name][0]) for name in ("Score", "Solution", "Results")}
    line = things["Solution"].line
    today = flowline_baselines.evaluate(flowline_baselines.ThresholdPolicy(line, 2))
    assert_holds(things["Score"].to_dict(), today.to_dict())
    np.testing.assert_allclose(things["Score"].regret_by_state, today.regret_by_state, atol=1e-9)
    assert flowline_baselines.evaluate(things["Solution"]).gap == 0
    assert not [
        check for check in flowline_baselines.check_theorems(things["Solution"]) if check.holds is False
    ]
    static, estimate = (
        pickle.loads(STORED[release][name][0]) for name in ("best_static", "Score, estimated")
    )
    assert static.regret == pytest.approx(flowline_baselines.best_static(line).regret)
    assert estimate.to_dict()["interval"] == estimate.interval
    assert things["Results"].scores("dqn").shape == (1, 1)


def test_every_public_class_has_a_sample():
    modules = flowline_gym, wrappers, flowline_baselines, flowline_agents
    classes = {name for each in modules for name in each.__all__ if isinstance(getattr(each, name), type)}
    assert classes <= THINGS.keys()


@pytest.mark.parametrize(
    "name", [name for name, (first, _, _) in THINGS.items() if first > max(STORED, default=9)]
)
def test_a_thing_that_no_release_has_stored_survives_a_pickle(name):
    _, make, use = THINGS[name]
    thing = make()
    assert use(pickle.loads(pickle.dumps(thing))) == use(thing)
