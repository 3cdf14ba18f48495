"""What was stored or imported under an earlier release still works."""

import pickle

import gymnasium
import numpy as np
import pytest

from flowline_baselines import OptimumNotKnownError, ThresholdPolicy, best_static, evaluate, solve
from flowline_gym import load_line
from support import DATA, make


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
def test_released_pickles_open():
    stored = pickle.loads((DATA / "release-1.pickle").read_bytes())
    line = stored["line"]
    assert line == load_line("one-failure")
    assert evaluate(stored["table"], line).gap == 0
    assert evaluate(stored["thresholds"], line).value == evaluate(ThresholdPolicy(line, [3, 1]), line).value
    assert stored["thresholds"].predict(np.array([[0, 0, 2, 0], [0, 0, 2, 1]]))[0].tolist() == [1, 0]
    seen, _ = make(line, information="status").reset()
    assert stored["bound"].predict(seen)[0].tolist() == [1.0]


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
@pytest.mark.parametrize("release", [1, 2])
def test_envs_pickled_in_mid_episode_go_on_as_they_would_have(release):
    stored = pickle.loads((DATA / f"release-{release}-envs.pickle").read_bytes())
    env, envs, following = (pickle.loads(stored[name]) for name in ("env", "envs", "next"))
    assert [env.step(1)[0].tolist() for _ in range(30)] == following["env"]
    assert [envs.step(np.ones(3, int))[0].tolist() for _ in range(30)] == following["envs"]
    assert gymnasium.make(pickle.loads(stored["spec"])).unwrapped.line == env.unwrapped.line


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
def test_pickled_solutions_and_scores_open():
    stored = pickle.loads((DATA / "release-2-envs.pickle").read_bytes())
    stored = {name: pickle.loads(each) for name, each in stored.items()}
    for solution in (stored["solution"], stored["route_solution"]):
        assert solution.thresholds == solve(solution.line).thresholds
    line = stored["solution"].line
    assert stored["score"].throughput == pytest.approx(evaluate(ThresholdPolicy(line, 2), line).throughput)
    assert stored["static"].level == best_static(line).level
    assert isinstance(stored["unknown"], OptimumNotKnownError)
