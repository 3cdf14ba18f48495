"""Route files, and a route's dynamics against a job-by-job account that shares no code with ours."""

import json
import pickle
import tomllib
from collections import defaultdict

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from flowline_baselines import solve, to_mdp
from flowline_gym import InputError, load_line
from flowline_gym.chain import build_chain
from flowline_gym.chain.size import state_count
from flowline_gym.lines.catalog import to_toml
from support import REENTRANT, make


@st.composite
def routes(draw):
    visits = draw(st.lists(st.sampled_from("abc"), min_size=2, max_size=5))
    failing = {"failure_rate": 0.2, "failures": [{"probability": 1, "repair_rate": 0.5}]}
    return load_line(
        {
            "profit": 10,
            "holding_cost": 0.5,
            "discount_rate": draw(st.sampled_from([0, 0.1])),
            "max_jobs": draw(st.integers(1, 4)),
            "route": [{"station": name, "processing_rate": draw(st.integers(5, 20)) / 10} for name in visits],
            "stations": [
                {"name": name, "machines": draw(st.integers(1, 2)), **draw(st.sampled_from([{}, failing]))}
                for name in sorted(set(visits))
            ],
        }
    )


def job_moves(line, queues, up, action):
    """The rate of reaching each other set of queues, handing out machines one at a time."""
    free, rates = dict(zip((each.name for each in line.stations), up, strict=True)), defaultdict(float)
    waiting = [99 if action and sum(queues) < line.max_jobs else 0, *queues]
    for step in reversed(range(len(line.route))):
        for _ in range(waiting[step]):
            if free[line.route[step].station]:
                free[line.route[step].station] -= 1
                after = [*waiting, 0]
                after[step] -= 1
                after[step + 1] += 1
                rates[tuple(after[1:-1])] += line.route[step].processing_rate
    return rates


@settings(max_examples=20)
@given(routes())
def test_jobs_move_and_pay_as_described(line):
    mdp, up, big = to_mdp(line), build_chain(line).conditions.up, line.uniformization_rate
    states = list(map(tuple, mdp.states.tolist()))
    assert len(set(states)) == len(states) == state_count(line)
    for action, moves in enumerate(mdp.P):
        assert moves.sum(axis=1) == pytest.approx(1)
        for (*queues, j), row, reward in zip(states, moves.toarray(), mdp.R[:, action], strict=True):
            rates = job_moves(line, queues, up[j], action)
            moved = {
                states[k][:-1]: big * row[k] for k in np.flatnonzero(row) if states[k][:-1] != tuple(queues)
            }
            assert moved == pytest.approx(rates)
            leaving = sum(rate for after, rate in rates.items() if sum(after) < sum(queues))
            held = row @ mdp.states[:, :-1].sum(axis=1)
            assert reward == pytest.approx(
                (10 * leaving - 0.5 * held) / (big + line.discount_rate), abs=1e-12
            )


@settings(max_examples=10)
@given(routes())
def test_the_methods_agree_on_random_routes(line):
    values = [
        solve(line, method).value for method in ("policy_iteration", "value_iteration", "linear_program")
    ]
    assert values == pytest.approx([values[0]] * 3, rel=1e-7)


def test_conditions_follow_each_stations_own_failures():
    mdp = to_mdp(REENTRANT)
    rates = mdp.P[0][0, : len(mdp.conditions)].toarray().ravel() * REENTRANT.uniformization_rate
    found = {label: rate for label, rate in zip(mdp.conditions[1:], rates[1:], strict=True) if rate}
    assert found == pytest.approx(
        {"oven: failure 1": 0.4, "press: failure 1": 0.21, "press: failure 2 1/2": 0.09}
    )


def test_a_route_survives_every_format(tmp_path):
    fields = REENTRANT.to_dict()
    loose = (
        to_toml(REENTRANT).replace("max_jobs", "Max-Jobs").replace("route =", "ROUTE =").replace("\n", "\r\n")
    )
    for name, text in (("a.toml", loose), ("a.json", json.dumps(fields)), ("a.yaml", yaml.safe_dump(fields))):
        (tmp_path / name).write_bytes(text.encode("utf-16"))
        assert load_line(tmp_path / name) == REENTRANT
    assert pickle.loads(pickle.dumps(REENTRANT)) == REENTRANT == load_line(tomllib.loads(to_toml(REENTRANT)))
    assert REENTRANT.updated({"route.1.mean_processing_time": 4}).route[1].processing_rate == 0.25


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"route.1.station": "pres"},
            r"route\[1\].station: 'pres' is an unknown station; did you mean 'press'",
        ),
        ({"stations.1.name": "oven"}, r"stations\[1\].name: 'oven' is given twice"),
        ({"route.1.station": "oven", "route.3.station": "oven"}, r"stations\[1\]: 'press' is unused"),
        ({"route": [{"station": "oven", "processing_rate": 1}]}, "route: needs at least two steps"),
        ({"max_jobs": None}, "max_jobs: is required"),
        ({"stations": []}, "stations: is empty"),
        ({"stations.0.name": " "}, r"stations\[0\].name: is empty"),
        ({"route.0.processing_rate": 0}, r"route\[0\].processing_rate: must be greater than 0"),
        ({"uniformization_rate": 1}, "uniformization_rate: 1 is too small"),
        ({"max_jobs": 10**6}, "lower max_jobs, or the number of steps"),
        ({"stations.1.machines": 10**6}, r"lower stations\[1\].machines"),
    ],
)
def test_a_bad_route_names_the_field_and_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        make(REENTRANT.updated(changes))


@pytest.mark.parametrize(
    ("state", "message"), [((2, 2, 0, 0), "at most max_jobs"), ((0, 0, 0), r"\(n2, n3, n4, j\)")]
)
def test_impossible_starts_are_refused(state, message):
    with pytest.raises(InputError, match=message):
        make(REENTRANT).reset(options={"state": state})
