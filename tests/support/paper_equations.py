"""The paper's equations, written out with no code of ours."""

import itertools

import numpy as np
import pytest

from flowline_baselines import to_mdp


def check_section_3(line):
    mdp = to_mdp(line)
    values = np.random.default_rng(0).normal(size=len(mdp.R))
    V = dict(zip(map(tuple, mdp.states.tolist()), values, strict=True))
    r, s = line.station1.phases, line.station2.phases
    mu1, mu2 = r * line.station1.processing_rate, s * line.station2.processing_rate
    zeta, failures = line.station2.failure_rate, line.station2.failures
    big, alpha, p = line.uniformization_rate, line.discount_rate, line.profit
    c = line.holding_cost / big
    grid = itertools.product(range(r), range(s), range(line.max_jobs + 1), range(len(failures) + 1))
    assert set(V) == {(u, v, n, j) for u, v, n, j in grid if n or not v}

    for action in (0, 1):
        ours = mdp.R[:, action] + mdp.gamma * (mdp.P[action] @ values)
        for index, (u, v, n, j) in enumerate(V):
            u1 = action if n < line.max_jobs else 0
            held = n + (u > 0)
            leaves = v == s - 1 and j == 0 and n != 0
            reward = (mu2 * leaves * (p + c) - big * held * c - u1 * mu1 * c * (u == 0)) / (big + alpha)
            assert mdp.R[index, action] == pytest.approx(reward, abs=1e-12)

            repair = failures[j - 1].repair_rate if j else 0
            total = (big - u1 * mu1 - (mu2 * (n != 0) + zeta) * (j == 0) - repair) * V[u, v, n, j]
            if u1:
                total += mu1 * (V[0, v, n + 1, j] if u == r - 1 else V[u + 1, v, n, j])
            if j == 0 and n != 0:
                total += mu2 * (V[u, 0, n - 1, j] if v == s - 1 else V[u, v + 1, n, j])
            if j == 0:
                total += sum(zeta * each.probability * V[u, v, n, k] for k, each in enumerate(failures, 1))
            total += repair * V[u, v, n, 0]
            assert ours[index] == pytest.approx(reward + total / (big + alpha), abs=1e-11)
