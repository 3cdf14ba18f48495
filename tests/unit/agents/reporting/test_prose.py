"""The answer that a report leads with."""

import json
import re

import numpy as np
import pytest

from flowline_agents import Agent, compare
from flowline_agents.reporting import prose
from flowline_agents.reporting.tables import gap_table, learning_table, main_table
from flowline_baselines import ThresholdPolicy, best_static, evaluate, solve
from flowline_baselines.digits import percent
from flowline_gym import __version__
from support import REENTRANT, pausing_rule


def playing(name, levels, steps=500, **fields):
    """An agent that takes some steps, and returns the levels of its seed."""

    def train(trial):
        env = trial.make_env()
        env.reset(seed=trial.seed)
        for _ in range(steps):
            env.step(1)
        return ThresholdPolicy(trial.line, levels[trial.seed])

    return Agent(name, train, steps=steps, **fields)


def rows_of(text):
    """The cells of each printed row, by its first."""
    return {first: rest for first, *rest in (re.split(r"\s{2,}", row.strip()) for row in text.splitlines())}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    best, static = solve().thresholds, best_static().level
    agents = [playing("<b>", [best, [6, 4, 2, 0], 1]), playing("even", [static] * 3), playing("broken", [])]
    return compare(agents=agents, seeds=[0, 1, 2], out=tmp_path_factory.mktemp("verdicts"))


def test_the_command_opens_with_the_levels_by_name_and_then_the_gaps(results, flowline):
    shown = flowline("report", results.path).out
    assert shown.startswith("Release levels on three-failures. A job starts below the level")
    rows, static = rows_of(shown), str(best_static().level)
    assert rows["condition"] == ["optimal", "<b>", "even"]
    assert [rows[name] for name in ("all up", "jam", "tool change", "overhaul")] == [
        ["6", "6 (1–6)", static],
        ["5", "4 (1–5)", static],
        ["2", "2 (1–2)", static],
        ["0", "0 (0–1)", static],
    ]
    assert (rows["optimal"], rows["simple rule"][0]) == (["0%", "0%", "yes", "yes"], "1.6%")
    assert (" ".join(rows["<b>"][-3:])[-15:], rows["even"][-1]) == ("1 3 of 3 2 of 3", "flat")
    assert len(shown.splitlines()) < 30
    assert "No published PPO or DQN has the same budget as <b> and even" in shown
    assert "*" not in shown
    assert "from the optimum" not in shown  # no sentence repeats the tables
    gaps = gap_table(results.records.lines[0])
    assert [row[gaps.header.index("beats the rule")] for row in gaps.rows[1:3]] == ["2 of 3", "0 of 3"]


def test_the_details_follow_the_answer_and_end_with_definitions(results, flowline):
    shown = flowline("report", results.path, "--details").out
    assert shown.startswith(flowline("report", results.path).out)
    assert shown.index("published sb3-ppo") < shown.index("the share of the optimal value")
    assert "sees only what the agent sees" not in shown


def test_each_agents_sentence_has_its_gap_and_standing(results):
    (good, even), (broken,) = prose.verdicts(results.records), prose.agents_without_results(results.records)
    said = re.match(r"<b> is ([\d.]+)%", good)
    middle = evaluate(ThresholdPolicy("three-failures", [6, 4, 2, 0])).gap
    assert float(said[1]) / 100 == pytest.approx(middle, rel=0.05)
    assert good.endswith("beats the simple rule (1.6%) on 2 of 3 seeds.")
    assert even.endswith("ties with the simple rule (1.6%) on every seed.")
    assert broken == "broken has no result, as every run of it failed."
    stored = json.loads((results.runs[0].path / "run.json").read_text())
    assert (stored["versions"]["flowline-gym"], bool(stored["processor"])) == (__version__, True)


def test_the_page_leads_with_one_picture_and_the_verdicts_and_ends_with_definitions(results):
    page = (results.path / "report.html").read_text(encoding="utf-8")
    tags = re.findall(r"<(p class=\"verdict\"|img|table|dl)", page)
    assert tags[:7] == ["img", *['p class="verdict"'] * 3, "table", "img", "table"]
    assert (tags[-1], "&lt;b&gt; is" in page) == ("dl", True)
    assert "published sb3-ppo" in page.split("</table>")[1]


@pytest.mark.parametrize(
    ("state", "chance", "row", "cell", "found"),
    [
        ((0, 0, 2, 2), 1, "tool change", "2*", 3),
        ((0, 0, 9, 1), 1, "jam", "5", 4),  # it never holds so many jobs
        ((0, 0, 1, 0), 0.9, "all up", "6~", 3),
        ((1, 0, 1, 2), 0, "tool change", "2", 4),  # the pausing gap shows this
        ((1, 0, 9, 2), 0, "tool change", "2", 4),  # no job that it starts ever gets there
    ],
)
def test_a_level_that_is_not_the_whole_policy_is_marked(state, chance, row, cell, found, tmp_path):
    table = solve().policy.table.copy()
    table[solve().chain.index(state)] = chance
    results = compare(agents=[Agent("mine", lambda trial: table)], out=tmp_path)
    assert rows_of(results.summary())[row][1] == cell
    assert cell.isdigit() or f"\n{cell[-1]} " in results.summary()
    assert results.lines[0]["agents"][0]["policy"]["levels_found"] == found


def test_a_route_shows_its_most_visited_conditions_and_each_agents_costliest_decision(tmp_path, flowline):
    agents = [playing("low", [1], gamma=0.6), playing("high", [3], gamma=0.6)]
    results = compare(REENTRANT, agents, out=tmp_path)
    shown, solution = flowline("report", tmp_path).out, solve(REENTRANT)
    time_in = evaluate(solution).visits.reshape(solution.chain.shape).sum(axis=0)
    most_visited = [j for j in np.argsort(-time_in) if solution.thresholds[j] is not None][:4]
    assert [name for name in rows_of(shown) if name in solution.conditions] == [
        solution.conditions[j] for j in sorted(most_visited)
    ]
    assert "idles where the optimum releases" in results.lines[0]["agents"][0]["policy"]["costliest_decision"]
    assert ("low loses most at" in shown, len(shown.splitlines()) <= 30) == (True, True)


def test_train_and_evaluate_open_as_a_comparison_does(flowline, tmp_path):
    trained = flowline("train", "--algo=q-learning", "--steps=20k", "--out", tmp_path).out
    levels = json.loads((tmp_path / "run.json").read_text())["score"]["levels"]
    assert [int(rows_of(trained)[name][1].rstrip("*~")) for name in solve().conditions] == levels
    assert flowline("evaluate", tmp_path).out == trained
    assert "learning regret" in flowline("evaluate", tmp_path, "--details").out.removeprefix(trained)


def test_with_an_even_count_of_seeds_the_levels_and_the_gap_are_medians(tmp_path):
    results = compare("one-failure", [playing("mine", [[3, 0], 1])], seeds=[0, 1], out=tmp_path)
    rows, worse = (
        rows_of(results.summary().split("All policies")[0]),
        evaluate(ThresholdPolicy("one-failure", 1)),
    )
    assert (rows["all up"], rows["mine"][0]) == (["3", "2 (1–3)"], percent(worse.gap / 2))


def test_the_table_of_gaps_says_what_is_lost_by_pausing(tmp_path):
    table = pausing_rule(solve().states)
    shown = gap_table(compare(agents=[Agent("mine", lambda trial: table)], out=tmp_path).records.lines[0])
    assert shown.header[:3] == ["policy", "gap", "pausing gap"]
    assert shown.rows[1][2].number == evaluate(table, "three-failures").pausing_gap > 0


def changed_agent(results, **changes):
    line = results.records.lines[0]
    agent = line.agents[1].model_copy(update=changes)
    agent = agent.model_copy(update={"runs": [run.model_copy(update=changes) for run in agent.runs]})
    return line.model_copy(update={"agents": [agent]}), agent


def test_an_estimate_beats_the_rule_only_beyond_its_interval(results):
    value, optimum = best_static().value + 0.1, solve().value
    estimate = {"method": "monte carlo", "value": value, "gap": 1 - value / optimum}
    wide = prose.verdict(*changed_agent(results, **estimate, interval=[value - 0.2, value]))
    assert "is about 1.4% from the optimum, and cannot be told from the simple" in wide
    narrow = changed_agent(results, **estimate, interval=[value - 0.05, value + 0.05])
    assert "beats the simple" in prose.verdict(*narrow)


def test_the_words_follow_the_steps_and_the_track(results):
    assert "500?" in str(main_table(changed_agent(results, steps_taken=None)[0]))
    assert "as a simulator" in prose.verdict(*changed_agent(results, track="simulator"))
    assert "simulator" not in results.summary()


def test_an_agent_on_another_reward_says_so_wherever_it_is_named(tmp_path):
    results = compare("one-failure", [playing("mine", [3], reward="shaped")], out=tmp_path)
    for text in (results.summary(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert len(re.findall(r"\bmine\b", text)) == text.count("mine (shaped reward)") > 3
    assert results.lines[0]["agents"][0]["runs"][0]["reward"] == "shaped"


def test_learning_regret_stands_beside_another_only_at_equal_steps(results):
    (line,) = results.records.lines

    def regrets(*steps):
        pairs = zip(line.agents, steps, strict=True)
        agents = [agent.model_copy(update={"steps_taken": taken}) for agent, taken in pairs]
        table = learning_table(line.model_copy(update={"agents": agents}))
        return [row[0] for row in table.rows] if "learning regret" in table.header else []

    assert regrets(20_000, 20_000) == ["<b>", "even"]
    assert "published sb3-ppo" in regrets(100_000, 99_000)
    assert regrets(20_000, 100_000) == []
