import warnings

import numpy as np
import pytest
from gymnasium import wrappers

from flowline_agents import LADDER
from flowline_baselines import (
    TablePolicy,
    ThresholdPolicy,
    baseline_policies,
    best_static,
    best_status,
    evaluate,
    policy_table,
    simulate,
    solve,
    to_mdp,
)
from flowline_gym import InputError, InputWarning
from support import MIXED, changed, make, make_vec
from support.level_five import FIVE, level_five


def dense_values(line, table):
    """V, or the gain per unit time, from every state, by dense linear algebra."""
    mdp = to_mdp(line)
    moves = (1 - table)[:, None] * mdp.P[0].toarray() + table[:, None] * mdp.P[1].toarray()
    rewards = (1 - table) * mdp.R[:, 0] + table * mdp.R[:, 1]
    if mdp.gamma < 1:
        return np.linalg.solve(np.eye(len(table)) - mdp.gamma * moves, rewards)
    for _ in range(45):
        moves = moves @ moves
        moves /= moves.sum(axis=1, keepdims=True)
    return moves @ rewards * line.uniformization_rate


@pytest.mark.parametrize("discount_rate", [0.1, 0])
@pytest.mark.parametrize("kind", ["stochastic", "coin flips", "never", "stalls in mid-job"])
def test_any_table_is_scored_as_dense_algebra_scores_it(kind, discount_rate):
    line = changed(discount_rate=discount_rate, max_jobs=4, station1__phases=3)
    solution, rng = solve(line), np.random.default_rng(1)
    u, _, n, _ = solution.states.T
    table = {
        "stochastic": rng.random(len(u)),
        "coin flips": rng.integers(2, size=len(u)),
        "never": 0 * u,
        "stalls in mid-job": (u == 0) & (n > 0) | (u == 1) | (u == 2) & (n > 1),  # two recurrent classes
    }[kind].astype(float)
    score, values = evaluate(table, line), dense_values(line, table)
    assert score.value == pytest.approx(values[0], abs=1e-9)
    assert score.gap == pytest.approx(1 - values[0] / solution.value)
    assert score.worst_regret == pytest.approx(
        ((solution.V if discount_rate else solution.value) - values).max()
    )


def test_a_policy_that_stalls_pays_for_its_job_for_ever():
    score = evaluate(lambda seen: seen[:, 0] == 0, make("three-failures-average", observation="state"))
    assert (score.value, score.throughput, score.work_in_progress) == pytest.approx((-0.5, 0, 1))
    assert score.cycle_time is None


def test_gap_is_the_plain_regret_where_the_optimum_is_zero():
    score = evaluate(lambda seen: np.ones(len(seen)), make(changed(profit=0)))
    assert score.gap == -score.value > 0
    assert score.information_captured is score.cost_gap is None


@pytest.mark.parametrize("name", LADDER["basic-lines"].lines)
def test_baselines_are_in_order_and_failures_matter(name):
    scores = {title: evaluate(policy, name) for title, policy in baseline_policies(name).items()}
    optimal, status, static, always, random = scores.values()
    assert 0 == optimal.gap <= status.gap < static.gap < min(always.gap, random.gap)
    assert static.gap >= 0.01
    assert (optimal.information_captured, static.information_captured) == pytest.approx((1, 0), abs=1e-9)
    assert list(optimal.levels) == solve(name).thresholds


@pytest.mark.parametrize("observation", ["features", "state", "index"])
@pytest.mark.parametrize("line", [changed(max_jobs=100), MIXED], ids=["long buffer", "mixed"])
def test_predict_reads_every_observation(line, observation):
    states = solve(line).states
    table = np.random.default_rng(0).integers(2, size=len(states))
    policy, env = TablePolicy(line, table), make(line, observation=observation)
    assert (policy_table(lambda seen: policy.predict(seen)[0], env) == table).all()
    action, _ = policy.predict(env.reset(options={"state": states[17]})[0])
    assert action.shape == ()
    assert action == table[17]


@pytest.mark.parametrize("observation", ["features", "state", "index"])
@pytest.mark.parametrize("action", ["binary", "rate"])
def test_policies_run_under_the_information_that_they_need(observation, action):
    for information, best in (("status", best_status(MIXED)), ("none", best_static(MIXED))):
        env = make(MIXED, observation=observation, action=action, information=information)
        bound = best.policy.for_env(env)
        assert evaluate(lambda seen, bound=bound: bound.predict(seen)[0], env).value == pytest.approx(
            best.value
        )
        assert env.action_space.contains(bound.predict(env.reset()[0])[0])
        with pytest.raises(InputError, match="hides"):
            evaluate(solve().policy, make(information=information))


def test_a_randomised_table_draws_its_actions():
    actions, _ = TablePolicy("three-failures", np.full(360, 0.2), seed=0).predict(np.zeros(10_000, dtype=int))
    assert actions.mean() == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda seen: np.ones(3), "one action"),
        (lambda seen: np.ones((len(seen), 2)), "take the argmax"),
        (lambda seen: np.full(len(seen), 2), r"lie in \[0, 1\]"),
        (lambda seen: np.full(len(seen), np.nan), r"lie in \[0, 1\]"),
        (lambda seen: np.random.default_rng().integers(2, size=len(seen)), "probabilities, not draws"),
        ("optimal", "must have `predict`"),
        (np.ones(5), "360 numbers"),
        (ThresholdPolicy("one-failure", 2), "other states"),
    ],
)
def test_unusable_policies_are_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, make())


@pytest.mark.parametrize("levels", [-1, [1, 2], [1, 2, None, 3], 2.5])
def test_bad_levels_are_refused(levels):
    with pytest.raises(InputError, match="levels"):
        ThresholdPolicy("three-failures", levels)


def test_vector_envs_and_their_wrappers_are_honoured():
    native = wrappers.vector.DtypeObservation(make_vec(7, observation="state"), np.int32)
    for envs in (native, make_vec(2, observation="state", vectorization_mode="sync")):
        assert evaluate(level_five, wrappers.vector.RecordEpisodeStatistics(envs)).value == pytest.approx(
            FIVE
        )


def test_normalised_observations_are_honoured_and_left_alone():
    env = wrappers.NormalizeObservation(make())
    env.reset(seed=0)
    for _ in range(300):
        env.step(1)
    mean, spread = env.obs_rms.mean.copy(), np.sqrt(env.obs_rms.var + 1e-8)
    table = policy_table(lambda seen: seen[:, 4] > 0, env)
    assert (table == policy_table(lambda seen: (seen[:, 4] - mean[4]) / spread[4] > 0, make())).all()
    assert 0 < table.mean() < 1
    assert (env.obs_rms.mean == mean).all()


@pytest.mark.parametrize("line", ["three-failures", "three-failures-average"])
def test_a_frame_stacked_policy_gets_a_labelled_interval(line):
    env = wrappers.FrameStackObservation(make(line, observation="state"), 3)
    score = evaluate(lambda frames: level_five(frames[:, -1]), env)
    exact = evaluate(ThresholdPolicy(line, 5), line)
    assert score.method == "monte carlo"
    assert score.interval[0] < exact.value < score.interval[1] < score.interval[0] + 0.005 * exact.value
    assert set(score.to_dict()) ^ set(exact.to_dict()) == {"interval", "worst_regret"}
    assert (score.throughput, score.cycle_time) == pytest.approx(
        (exact.throughput, exact.cycle_time), rel=1e-3
    )
    assert score.levels == exact.levels
    with pytest.raises(InputError, match="worst_regret: not defined"):
        score.worst_regret  # noqa: B018


@pytest.mark.parametrize("discount_rate", [0.1, 0])
def test_cost_gap_is_the_regret_over_the_optimums_holding_cost(discount_rate):
    line = changed(discount_rate=discount_rate, max_jobs=6)
    paid = -dense_values(line.updated({"profit": 0}), solve(line).policy.table)[0]
    score = evaluate(ThresholdPolicy(line, 3), line)
    assert score.cost_gap == pytest.approx((solve(line).value - dense_values(line, score.table)[0]) / paid)
    assert score.attainable_gap == score.gap


def test_no_observation_is_guessed_for_a_function():
    for line in ((), ("three-failures",)):
        with pytest.raises(InputError, match=r"pass its env, as in gymnasium\.make"):
            evaluate(level_five, *line)


def test_a_table_policy_is_scored_on_its_own_line():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert evaluate(solve("three-failures-average")).value == solve("three-failures-average").value


def test_a_distant_horizon_gets_a_bounded_estimate_or_a_refusal():
    stations = {"station1": {"mean_processing_time": 2.5}, "station2": {"mean_processing_time": 3}}
    line = {"profit": 10, "holding_cost": 0.5 / 3600, "discount_rate": 2.5e-9, "max_jobs": 50, **stations}
    env = wrappers.FrameStackObservation(make(line, observation="state"), 2)
    score, exact = evaluate(lambda frames: frames[:, -1, 2] < 12, env), evaluate(ThresholdPolicy(line, 12))
    assert score.value == pytest.approx(exact.value, abs=score.interval[1] - score.interval[0])
    assert score.gap == pytest.approx(exact.gap, rel=0.1)
    with pytest.raises(InputError, match="steps="):
        simulate(ThresholdPolicy({**line, "max_jobs": 5000}, 12))


def test_an_estimate_that_has_not_settled_says_so():
    with pytest.warns(InputWarning, match="raise steps"):
        simulate(np.ones(360), "three-failures-average", steps=60)
