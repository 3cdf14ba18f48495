import json
import shutil

import minari
import numpy as np
import pytest
import torch

from flowline_agents import Agent, compare, load_run, train
from flowline_baselines import ThresholdPolicy, check_critic, evaluate, observations, solve
from flowline_baselines.datasets import record_dataset
from flowline_baselines.diagnosis.losses import worst_states
from support import DATA, REENTRANT, changed, make
from support.automata import after_a_while


def test_explain_names_the_states_that_lose_in_the_lines_own_words(flowline, tmp_path):
    agent = Agent("timid", lambda trial: ThresholdPolicy(trial.line, [6, 5, 1, 0]))
    run = train(agent=agent, out=tmp_path / "run")
    shown = flowline("explain", run.path, "--picture", tmp_path / "losses.svg")
    assert (
        "- tool change, 1 phase downstream: idles where the optimum releases; 100% of the loss" in shown.out
    )
    assert "no Stable-Baselines3 model" in shown.out
    assert (tmp_path / "losses.svg").exists()
    document = json.loads(flowline("explain", run.path, "--json").out)
    assert (document["gap"], document["share_from_releasing"]) == (pytest.approx(run.score["gap"]), 0)
    assert [(loss["state"], loss["share"]) for loss in document["states"]] == [([0, 1, 1, 2], 1)]
    for wrong, message in (([tmp_path], "run.json"), ([run.path, "--states=0"], "states")):
        shown = flowline("explain", *wrong)
        assert (shown.status, message in shown.err) == (2, True)


def test_losses_are_worded_on_a_route_and_for_a_policy_that_samples():
    solution = solve(REENTRANT)
    state = solution.chain.index([0, 0, 0, 0])
    table = solution.policy.table - 0.25 * (np.arange(solution.chain.size) == state)
    (loss,) = worst_states(evaluate(table, REENTRANT))
    assert (
        str(loss)
        == "all up, an empty line: idles 25% of the time where the optimum releases; 100% of the loss"
    )
    position = solution.chain.index([2, 0, 1, 0]) // solution.chain.shape[1]
    assert solution.chain.layout.describe(position) == "2 jobs at step 2 (press), 1 job at step 4 (press)"
    assert worst_states(evaluate(solution)) == []


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
@pytest.mark.parametrize(
    ("folder", "has_level"),
    [
        ("format-1/*/*/ppo", True),
        ("format-1/*/*/dqn", True),
        ("release-2/*/*/plain-ppo", False),
        ("release-2/*/*/plain-dqn", False),
    ],
)
def test_the_critics_of_our_own_stored_runs_are_checked(flowline, folder, has_level):
    (path,) = DATA.glob(f"{folder}/seed-0")
    critic = json.loads(flowline("explain", path, "--json", "--model").out)["critic"]
    assert (critic["error"] > 0, critic["bias"] is not None) == (True, has_level)
    assert "add --model" in json.loads(flowline("explain", path, "--json").out)["no_critic"]


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
def test_a_plain_critic_is_compared_within_each_condition_at_its_own_scale():
    model, best = (
        load_run(DATA / "release-2/runs/one-failure/plain-dqn/seed-0").load_model(),
        solve("one-failure"),
    )
    seen = torch.as_tensor(observations("one-failure"))
    taught = torch.tensor(model.reward_scale.factor * (best.Q - 50 * best.states[:, 3:] - 7))
    model.q_net.forward = lambda batch: taught[torch.cdist(batch, seen).argmin(dim=1)]
    check = check_critic(model, make("one-failure"))
    assert (check.error, check.overestimation) == (pytest.approx(0, abs=1e-9), None)
    assert check.spread > 1


def test_a_trained_critic_is_close_to_the_truth(flowline, tmp_path):
    """Any slip in undoing the recipe's changes would leave an error far larger than the values' spread."""
    run = train("one-failure", "simulator-ppo", out=tmp_path, steps=600_000)
    critic = json.loads(flowline("explain", run.path, "--json").out)["critic"]
    assert critic["error"] < 0.2 * critic["spread"]


def test_the_report_draws_each_agents_worst_seed_with_memory_too(flowline, tmp_path):
    stored = shutil.copytree(DATA / "release-2", tmp_path / "stored")
    levels = Agent("levels", lambda trial: ThresholdPolicy(trial.line, (3, 9, 2)[trial.seed]))
    patient = Agent("patient", lambda trial: after_a_while(20, 3, 8), observation="state")
    results = compare("one-failure", [levels, patient], out=stored, seeds=range(2))
    assert (stored / "one-failure-losses.png").exists()

    from flowline_agents.reporting.plots.losses import plot_worst_seeds

    titles = [
        axes.get_title("left") for axes in plot_worst_seeds(results.records, results.records.lines[0]).axes
    ]
    assert any(title.startswith("levels, seed 1:") for title in titles)
    shown = flowline("explain", stored / "runs/one-failure/patient/seed-0").out
    assert "- breakdown, " in shown
    assert "Monte Carlo estimates" in shown


def test_importance_sampling_on_a_recorded_data_set_is_unbiased():
    line = changed("one-failure", discount_rate=1.2, holding_cost=0.3)
    recorder, target = ThresholdPolicy(line, 0), 0.35 + 0.4 * ThresholdPolicy(line, 3).table
    record_dataset("is-v0", recorder, line, episodes=800, steps=16, epsilon=0.9, observation="index")
    dataset, weighted, plain = minari.load_dataset("is-v0"), [], []
    for episode in dataset:
        runs = target[episode.observations[:-1]]
        ratios = np.where(episode.actions, runs, 1 - runs) / episode.infos["action_probability"]
        paid = line.gamma ** np.arange(16) * episode.rewards
        weighted.append(ratios.cumprod() @ paid)
        plain.append(paid.sum())
    own, truth = dataset.storage.metadata["policy_value"], evaluate(target, line).value
    errors = [3.5 * np.std(each) / np.sqrt(len(each)) for each in (weighted, plain)]
    assert abs(np.mean(weighted) - truth) < errors[0] < abs(truth - own)
    assert abs(np.mean(plain) - own) < errors[1]
