import gymnasium
import numpy as np
import pytest

from flowline_baselines import (
    evaluate,
    evaluate_family,
    solve,
    to_mdp,
)
from flowline_gym import InputError, InputWarning
from support import changed, make, make_family
from support.family_policies import SEEN, UNSEEN, by_context


def dense_value(line, runs):
    mdp = to_mdp(line)
    moves = np.where(runs[:, None], mdp.P[1].toarray(), mdp.P[0].toarray())
    return np.linalg.solve(np.eye(len(runs)) - mdp.gamma * moves, mdp.R[np.arange(len(runs)), 1 * runs])[0]


@pytest.mark.parametrize("copies", [None, 4])
@pytest.mark.parametrize(
    "lines", [None, UNSEEN, [changed(holding_cost=1)]], ids=["own", "unseen", "a user's"]
)
@pytest.mark.filterwarnings("error")
def test_each_line_is_scored_with_its_own_context(lines, copies):
    env = make_family(SEEN, copies, observation="state", context=True)
    env.reset(seed=0)
    before = env.unwrapped.line_number
    scores = evaluate_family(by_context, env, lines)
    assert [score.solution.line.holding_cost for score in scores] == [
        each.holding_cost for each in lines or SEEN
    ]
    for score in scores:
        line, (u, _, n, _) = score.solution.line, score.solution.states.T
        assert (line.max_jobs, score.method, score.attainable_gap) == (42, "exact", score.gap)
        assert score.value == pytest.approx(dense_value(line, (u > 0) | (n < 2 / line.holding_cost)))
        assert score.gap == pytest.approx(1 - score.value / solve(line).value)
    assert env.unwrapped.lines == SEEN
    assert np.array_equal(env.unwrapped.line_number, before)


def test_without_the_context_the_optimum_is_only_a_bound():
    policy = solve(SEEN[1]).policy
    with pytest.warns(InputWarning, match="does not show holding_cost.*only a bound"):
        scores = evaluate_family(policy, SEEN)
    assert [score.attainable_gap for score in scores] == [None] * 3
    assert [score.value for score in scores] == [evaluate(policy, line).value for line in SEEN]
    assert scores[1].gap == 0 < scores[0].gap
    with pytest.warns(InputWarning, match="does not show profit"):
        evaluate_family(policy, make_family(SEEN, context=True), [SEEN[0].updated({"profit": 9})])


def test_a_wrapper_that_chooses_or_reads_the_line_is_run_on_each():
    class Curriculum(gymnasium.ObservationWrapper):
        def reset(self, *, seed=None, options=None):
            return super().reset(seed=seed, options={"line": 1})

        def observation(self, seen):
            return np.append(seen[:4], [np.log10(self.unwrapped.line.holding_cost), 0]).astype(np.float32)

    plain = make_family(SEEN, observation="state", context=True)
    for lines in (None, UNSEEN[:1]):
        ours, theirs = (evaluate_family(by_context, env, lines) for env in (Curriculum(plain), plain))
        assert [score.value for score in ours] == [score.value for score in theirs]


def test_a_policy_with_memory_gets_an_estimate_on_each_line():
    env = gymnasium.wrappers.FrameStackObservation(make_family(SEEN, observation="state", context=True), 2)
    (score,) = evaluate_family(lambda frames: by_context(frames[:, 1]), env, UNSEEN[:1])
    (exact,) = evaluate_family(by_context, env.env, UNSEEN[:1])
    assert score.method == "monte carlo"
    assert score.interval[0] - 1e-9 <= exact.value <= score.interval[1] + 1e-9


@pytest.mark.parametrize(
    ("env", "lines", "message"),
    [
        (make(), SEEN, "it runs one line"),
        (make_family(SEEN), ["one-failure"], "station2.failures is a list of 1, but a list of 3 in the env"),
        (make_family(SEEN), [changed(holding_cost=0.1)], "max_jobs defaults to 102, but the family's is 42"),
        (make_family(SEEN), [changed(station1__processing_rate=3)], "uniformization_rate defaults to 8.1"),
    ],
)
def test_what_does_not_fit_is_refused(env, lines, message):
    with pytest.raises(InputError, match=message):
        evaluate_family(lambda seen: seen[:, 0], env, lines)
