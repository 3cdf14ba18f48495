"""The chain against the paper's equations, written out with no code of ours."""

from collections import Counter, defaultdict

import pytest
from hypothesis import given

from flowline_baselines import solve, to_mdp
from flowline_gym import load_line, net_profit
from flowline_gym.chain import build_chain
from support import MIXED, changed, section3_lines, section4_lines
from support.paper_equations import check_section_3


@pytest.mark.parametrize(("r", "s"), [(1, 1), (1, 3), (3, 1), (2, 2)])
def test_reward_1_and_recursion_2(r, s):
    check_section_3(changed(station1__phases=r, station2__phases=s, uniformization_rate=9))


@given(section3_lines)
def test_reward_1_and_recursion_2_on_random_lines(line):
    check_section_3(line)


def machines_down(conditions, j):
    """Condition j as, for each station, a sorted tuple with the (type, phase) of each failed machine."""
    stations = zip(conditions.stations, conditions.parts, strict=True)
    return tuple(tuple(sorted(Counter(dict(each.down[part[j]])).elements())) for each, part in stations)


def check_machine_by_machine(line):
    """Section 4, with phases allowed too: every machine's events are listed one by one."""
    mdp, conditions = to_mdp(line), build_chain(line).conditions
    states = [(u, v, n, machines_down(conditions, j)) for u, v, n, j in mdp.states.tolist()]
    number = {state: index for index, state in enumerate(states)}
    assert len(number) == len(states)
    first, second = stations = line.station1, line.station2
    big, c = line.uniformization_rate, line.holding_cost / line.uniformization_rate

    for action in (0, 1):
        rows = mdp.P[action].tolil()
        for index, (u, v, n, down) in enumerate(states):
            n1, n2 = (station.machines - len(failed) for station, failed in zip(stations, down, strict=True))
            rates = defaultdict(float)
            if action and n < line.max_jobs and n1:
                following = (0, v, n + 1, down) if u == first.phases - 1 else (u + 1, v, n, down)
                rates[following] += n1 * first.phases * first.processing_rate
            if min(n2, n):
                following = (u, 0, n - 1, down) if v == second.phases - 1 else (u, v + 1, n, down)
                rates[following] += min(n2, n) * second.phases * second.processing_rate
            for side, (station, failed, up) in enumerate(zip(stations, down, (n1, n2), strict=True)):
                moves = [
                    ((*failed, (k, 0)), up * station.failure_rate * each.probability)
                    for k, each in enumerate(station.failures)
                    if up
                ]
                for machine, (k, done) in enumerate(failed):
                    each, rest = station.failures[k], failed[:machine] + failed[machine + 1 :]
                    after = rest if done + 1 == each.repair_phases else (*rest, (k, done + 1))
                    moves.append((after, each.repair_rate * each.repair_phases))
                for after, rate in moves:
                    pair = (tuple(sorted(after)), down[1]) if side == 0 else (down[0], tuple(sorted(after)))
                    rates[u, v, n, pair] += rate
            rates[u, v, n, down] = big - sum(rates.values())

            expected = {number[state]: rate / big for state, rate in rates.items() if rate > 1e-12}
            ours = {
                k: chance
                for k, chance in zip(rows.rows[index], rows.data[index], strict=True)
                if chance > 1e-12
            }
            assert ours == pytest.approx(expected, abs=1e-12)
            reward = sum(
                rate * (line.profit * (m < n) - c * (m + (w > 0))) for (w, _, m, _), rate in rates.items()
            )
            assert mdp.R[index, action] == pytest.approx(reward / (big + line.discount_rate), abs=1e-12)


@pytest.mark.parametrize(
    "line", ["parallel-two-failures", "predictable-repair", MIXED], ids=["parallel", "repair", "mixed"]
)
def test_section_4_and_mixes(line):
    check_machine_by_machine(load_line(line))


@given(section4_lines)
def test_section_4_on_random_lines(line):
    check_machine_by_machine(line.updated({"max_jobs": 4}))


def test_conditions_run_through_types_then_phases():
    labels = solve("predictable-repair").conditions
    assert labels == ("all up", "short 1/2", "short 2/2", *(f"long {k}/8" for k in range(1, 9)))


def test_net_profit_takes_off_the_first_phase():
    assert net_profit(10, holding_cost=0.6, processing_rate=1.5, phases=2) == pytest.approx(9.8)
