"""A policy's own values, visits, regret by state and gradient."""

import pytest
import torch
from gymnasium import wrappers

from flowline_baselines import evaluate, observations
from support import make
from support.criteria import IDS, LINES


@pytest.mark.parametrize("line", LINES, ids=IDS)
def test_a_networks_exact_gradient_is_one_backward_pass(line):
    torch.manual_seed(0)
    env = wrappers.TransformObservation(make(line), lambda seen: 2 * seen - 1, None)
    seen = torch.as_tensor(observations(env)).double()
    layers = torch.nn.Linear(seen.shape[1], 4), torch.nn.Tanh(), torch.nn.Linear(4, 1), torch.nn.Sigmoid()
    network = torch.nn.Sequential(*layers).double()
    score = evaluate(network, env)

    def value_now():
        return evaluate(network(seen)[:, 0].detach().numpy(), line).value

    assert value_now() == pytest.approx(score.value, rel=1e-12)
    network(seen)[:, 0].backward(torch.tensor(score.gradient))
    for parameter in network.parameters():
        direction, values = torch.randn_like(parameter), []
        for step in (1e-5, -2e-5):
            parameter.data += step * direction
            values.append(value_now())
        parameter.data += 1e-5 * direction
        assert (parameter.grad * direction).sum().item() == pytest.approx(
            (values[0] - values[1]) / 2e-5, rel=1e-4
        )
