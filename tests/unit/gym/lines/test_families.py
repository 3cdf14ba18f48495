import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from flowline_baselines import to_mdp
from flowline_gym import InputError, line_family, load_line
from support import MIXED, REENTRANT, VARY, changed, make, make_family


def test_a_seed_gives_the_same_family_in_every_release():
    family = line_family("three-failures", VARY, 3, seed=7)
    sample_actions = [(line.holding_cost, line.station2.failures[2].repair_rate) for line in family]
    assert sample_actions == [(0.588809, 0.0823477), (0.927294, 0.125406), (0.280322, 0.0217342)]
    assert {(line.max_jobs, line.uniformization_rate) for line in family} == {(42, 4.1)}


def test_a_draw_depends_on_neither_the_count_nor_the_order_or_spelling_of_fields():
    family = line_family("three-failures", VARY, 20, 3)
    respelt = {field.replace(".2.", "[2]."): ends for field, ends in reversed(VARY.items())}
    assert line_family("three-failures", respelt, 5, 3) == family[:5]
    assert not set(family) & set(line_family("three-failures", VARY, 20, 4))


def test_draws_are_log_uniform_and_independent():
    family = line_family("one-failure", {"profit": (1, 100), "holding_cost": (1, 100)}, 600, 0)
    logs = np.log10([[line.profit, line.holding_cost] for line in family]).T
    assert min(stats.kstest(each, stats.uniform(0, 2).cdf).pvalue for each in logs) > 0.01
    assert abs(np.corrcoef(logs)[0, 1]) < 0.15


FIELDS = {
    "three-failures": [
        "station1.mean_processing_time",
        "station2.processing_rate",
        "station2.mean_time_to_failure",
        "mean_repair_time",
    ],
    MIXED: ["processing_rate", "failure_rate", "station2.failures.1.repair_rate"],
    REENTRANT: ["route.1.processing_rate", "route[2].mean_processing_time", "stations.0.failure_rate"],
}


@given(st.sampled_from(list(FIELDS)), st.data())
def test_families_from_the_same_ranges_share_states_spaces_and_gamma(line, data):
    fields = data.draw(st.sets(st.sampled_from([*FIELDS[line], "profit", "holding_cost"]), min_size=1))
    lows = {field: data.draw(st.floats(0.4, 2)) for field in sorted(fields)}
    vary = {field: (low, low * data.draw(st.floats(1, 3))) for field, low in lows.items()}
    members = [*line_family(line, vary, 3, 0), *line_family(line, vary, 1, 1)]
    first, *others = (make(member) for member in members)
    for env in others:
        assert (env.observation_space, env.unwrapped.gamma) == (
            first.observation_space,
            first.unwrapped.gamma,
        )
        assert np.array_equal(to_mdp(env.unwrapped.line).states, to_mdp(members[0]).states)
    if not load_line(line).given_max_jobs:
        assert all(each.max_jobs >= each.updated({"max_jobs": None}).max_jobs for each in members)


def test_only_what_is_asked_varies():
    base = load_line("three-failures")
    assert line_family(base, {}, 2) == [base, base]
    for line in line_family(base, {"station2.failures.0.probability": (0.1, 0.9)}, 5):
        jam, tool, overhaul = (failure.probability for failure in line.station2.failures)
        assert 0.1 <= jam <= 0.9
        assert (jam + tool + overhaul, tool / overhaul) == pytest.approx((1, 1.5))
    (line,) = line_family(base, {"mean_repair_time": (4, 4)}, 1)
    assert {failure.repair_rate for failure in line.station2.failures} == {0.25}


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"discount_rate": (0.01, 0.1)}, "discount_rate cannot vary.*γ"),
        ({"station2.phases": (1, 3)}, "phases cannot vary.*states"),
        ({"max_jobs": (5, 9)}, "max_jobs cannot vary"),
        ({"holdingcost": (1, 2)}, "did you mean 'holding_cost'"),
        ({"station2.failures.3.repair_rate": (1, 2)}, "not a position"),
        ({"station2": (1, 2)}, "not a number of the line"),
        ({"profit": (0, 2)}, "profit: .*0 < low"),
        ({"profit": (3, 2)}, "profit: .*low ≤ high"),
        ({"profit": (1, math.inf)}, "profit: must be a finite"),
        ({"profit": 2}, "profit: must be a range"),
        ({"profit": "12"}, "profit: must be a range"),
        ({"station1.failure_rate": (1, 2)}, "station1: .*at least one failure type"),
        ({"station2.failures.0.probability": (0.5, 2)}, "at most 1"),
        ({"repair_rate": (1, 2), "station2.failures.1.mean_repair_time": (1, 2)}, "both set"),
        (["profit"], "vary: must map"),
    ],
)
def test_bad_ranges_are_refused(vary, message):
    with pytest.raises(InputError, match=message):
        line_family("three-failures", vary, 2, 0)


def test_a_given_uniformization_rate_is_kept_or_refused():
    line = changed(uniformization_rate=6)
    assert line_family(line, {"processing_rate": (0.5, 1.4)}, 1)[0].uniformization_rate == 6
    with pytest.raises(InputError, match="uniformization_rate: 6 is too small"):
        line_family(line, {"processing_rate": (0.5, 2)}, 1)


def test_a_users_own_lines_get_the_largest_defaults():
    own = [changed(holding_cost=0.25), changed(station1__processing_rate=2), changed().to_dict()]
    lines = make_family(own).unwrapped.lines
    assert {(line.max_jobs, line.uniformization_rate) for line in lines} == {(42, 6.1)}
    assert [line.holding_cost for line in lines] == [0.25, 0.5, 0.5]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([changed(), changed(station1__phases=3)], r"lines\[1\]: station1.phases is 3, but 2"),
        ([changed(), changed(discount_rate=0)], "discount_rate is 0"),
        ([changed(), changed(station2__failures__1__repair_phases=2)], "failures.1.repair_phases"),
        ([changed(), "one-failure"], "station2.failures is a list of 1, but a list of 3"),
        (["one-failure", changed()], "station2.failures is a list of 3, but a list of 1"),
        ([changed(), REENTRANT], "route is a list of 4"),
        ([REENTRANT, changed()], "route is not given"),
        ([REENTRANT, changed(REENTRANT, route__3__station="oven")], "route.3.station is oven"),
        ([changed(max_jobs=9), changed(max_jobs=8)], "max_jobs is 8, but the family's is 9"),
        ([changed(), changed(max_jobs=8)], r"lines\[0\]: max_jobs defaults to 22"),
        ([changed(uniformization_rate=5), changed(uniformization_rate=6)], "uniformization_rate is 6"),
        ([changed(), "nothing"], r"lines\[1\]: line: 'nothing'"),
        ("three-failures", "lines: must be a list"),
        ([], "lines: is empty"),
    ],
)
def test_lines_that_cannot_share_a_space_are_refused_by_the_field(lines, message):
    with pytest.raises(InputError, match=message):
        make_family(lines)


def test_states_are_counted_before_any_is_allocated(monkeypatch):
    monkeypatch.setattr("flowline_gym.chain.tables._build", None)
    lines = line_family(changed(max_jobs=100_000), {"profit": (1, 2)}, 4)
    with pytest.raises(InputError, match=r"4 lines of 1,600,008 states.*at most 3"):
        make_family(lines)
