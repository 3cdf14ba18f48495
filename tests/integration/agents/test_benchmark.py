"""The benchmark: tracks, rungs, and the published results."""

import json

import numpy as np
import pytest
from gymnasium.wrappers import TransformObservation

from flowline_agents import Agent, compare
from flowline_baselines import ThresholdPolicy, evaluate


def test_an_agent_is_plain_only_if_every_seed_is_and_a_missing_measure_is_a_dash(tmp_path):
    def train(trial):
        env = trial.make_env()
        if trial.seed:
            env = TransformObservation(env, lambda seen, core=env.unwrapped: np.array(core.state), None)
        return (lambda seen: seen[:, 2] < np.where(seen[:, 3] == 2, 0, 3)), env

    agent = Agent("mine", train, observation="state")
    compare("hidden-types", [agent], out=tmp_path, seeds=range(2))
    results = compare(["one-failure", "rare-long-failures"], [agent], out=tmp_path, resume=True)
    (hidden,) = results.lines[0]["agents"]
    assert [run["track"] for run in hidden["runs"]] == ["plain", "simulator"]
    assert (hidden["track"], results.overall[0]["track"]) == ("simulator", "simulator")
    assert hidden["attainable_gap"] is None
    assert (tmp_path / "ladder.png").exists()


@pytest.mark.pictures
def test_one_command_sets_a_users_agent_beside_the_published_ones(flowline, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from flowline_agents import Agent\nfrom flowline_baselines import ThresholdPolicy\n"
        "agent = Agent('five', lambda trial: ThresholdPolicy(trial.line, 5))\n"
    )
    out = tmp_path / "out"
    shown = flowline(
        "compare",
        "unseen-lines",
        "hidden-types",
        f"--algo={tmp_path / 'mine.py'}:agent",
        "--processes=1",
        "--details",
        "--out",
        out,
    )
    assert (shown.status, shown.out.count("\npublished sb3-ppo")) == (0, 8)
    assert max(map(len, shown.out.splitlines())) <= 100
    assert {path.name for path in out.glob("runs/*/*")} == {"five"}
    line = json.loads((out / "results.json").read_text())["lines"][0]
    assert line["agents"][0]["gap"] == pytest.approx(evaluate(ThresholdPolicy("random-0", 5)).gap)
    assert {each["track"] for each in line["published"]} == {"plain", "reference"}
    assert (out / "ladder.png").exists()
