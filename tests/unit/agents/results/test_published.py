"""The benchmark: tracks, rungs, and the published results."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from benchmarks import doc_tables
from flowline_agents import LADDER, Agent, compare, published_results
from flowline_agents.benchmark import named_lines
from flowline_agents.learners.overrides import recipe
from flowline_agents.learners.registry import RECIPES, from_stored, to_stored
from flowline_agents.results.published import published_beside, published_on
from flowline_agents.results.records import AgentResult
from flowline_agents.runs.migrate import current_run, current_settings
from flowline_baselines import ThresholdPolicy, evaluate
from flowline_baselines.digits import percent, score_text, values
from flowline_gym import load_line


def test_a_stored_run_gets_its_track_from_its_settings():
    stored = {
        name: current_run({"agent": name, "settings": to_stored(each)}) for name, each in RECIPES.items()
    }
    aided = {name for name, run in stored.items() if run["simulator_uses"]}
    assert aided == {"simulator-ppo", "simulator-dqn", "q-learning"}


def test_the_ladder_holds_every_group():
    assert tuple(named_lines("basic-lines")) == LADDER["basic-lines"].lines
    ladder = named_lines("ladder")
    assert list(ladder) == [line for rung in LADDER.values() for line in rung.lines]
    assert [name for name, entry in ladder.items() if entry.information] == ["hidden-breakdown"]


def test_the_published_results_cover_the_ladder_with_todays_lines_and_recipes():
    published = published_results()
    entered = [run for run in published["runs"] if run["ladder"]]
    seeds = Counter((run["line"], run["information"], run["name"], run["steps"]) for run in entered)
    for name, rung in LADDER.items():
        budgets = [10**5, 10**6] + [10**7] * (name not in ("basic-lines", "unseen-lines"))
        library = ["sb3-ppo", "sb3-dqn", "shaped-ppo", "shaped-dqn", "sb3-a2c"]
        library += ["sb3-recurrent-ppo"] * (name == "hidden-types")
        for line in rung.lines:
            assert load_line(published["lines"][line]["line"]) == load_line(line)
            for agent, steps in [
                *product(library, budgets[:2]),
                *product(("model-ppo", "model-dqn"), budgets),
            ]:
                has_twenty = (line, steps) == ("three-failures", 10**6) and agent in library[:4]
                assert seeds[line, rung.information, agent, steps] == (20 if has_twenty else 5)
            for steps in [10**4, *budgets] * (rung.information == "full"):
                assert seeds[line, "full", "reference", steps] == 5
    for line in ("three-failures", "three-stations", "two-layers"):
        assert seeds[line, "full", "sb3-ppo", 10**7] == 3
    assert min(seeds.values()) >= 3
    assert all(run["steps_taken"] <= run["steps"] for run in entered if run["track"] != "simulator")
    recipes = {
        (run["agent"], run["name"], run["steps"]) for run in published["runs"] if run["name"] in RECIPES
    }
    for agent, name, steps in recipes:
        settings = published["budgets"].get(f"{agent} at {steps}") or published["agents"][agent]
        stored = from_stored(current_settings(settings))
        assert stored == recipe(name, steps=steps, checkpoints=stored.checkpoints, information="full")
    for run in published["runs"]:
        optimum = published["lines"][run["line"]]["optimum"]
        assert run["gap"] == pytest.approx((optimum - run["value"]) / abs(optimum), abs=1e-7)
        assert published["versions"][run["versions"]]["flowline-gym"]
    for run in entered:
        measure = "gap" if run["information"] == "full" else "attainable_gap"
        rule = published["lines"][run["line"]]["mark"][measure]
        assert run["score"] == pytest.approx(1 - run[measure] / rule, rel=1e-6, abs=1e-6)


def test_the_published_runs_of_library_agents_name_their_processor_and_keep_a_curve():
    runs = [run for run in published_results()["runs"] if run["name"].startswith(("sb3-", "shaped-"))]
    assert runs
    for run in runs:
        assert run["processor"]
        steps = [step for step, _ in run["curve"]]
        assert len(steps) > 1
        assert steps == sorted(set(steps))
        assert steps[-1] == run["steps_taken"]


def test_every_published_run_of_ppo_and_dqn_has_its_levels():
    names = ("sb3-ppo", "sb3-dqn", "shaped-ppo", "shaped-dqn")
    runs = [run for run in published_results()["runs"] if run["name"] in names]
    assert {run["name"] for run in runs} == set(names)
    assert [(run["line"], run["name"], run["steps"]) for run in runs if not run["levels"]] == []


def test_a_figure_over_many_lines_uses_only_the_first_five_seeds():
    published = published_results()
    few = published | {"runs": [run for run in published["runs"] if run["seed"] < 5]}
    many, five = doc_tables.tables(published), doc_tables.tables(few)
    assert many["headline"] == five["headline"]
    assert many["default_line"] != five["default_line"]


def test_no_published_run_has_episodes_that_restart_on_a_long_run_line():
    published = published_results()
    for run in published["runs"]:
        settings = published["agents"][run["agent"]]
        stored = {
            "agent": run["agent"],
            "settings": settings,
            "versions": published["versions"][run["versions"]],
        }
        if run["name"] != "reference" and current_run(stored)["episodes_restarted"]:  # it has no time limit
            assert not load_line(published["lines"][run["line"]]["line"]).is_long_run, run


def test_the_published_levels_give_the_published_gap_where_they_are_the_whole_policy():
    optimal = {"one-failure": [3, 0], "three-failures": [6, 5, 2, 0]}
    runs = [run for run in published_results()["runs"] if run["line"] in optimal]
    assert all(run["levels"] == run["curve_levels"][-1] for run in runs if run["name"].startswith("shaped"))
    whole = [run for run in runs if run["levels"] and run["threshold_form"] and run["finishes_jobs"]]
    assert whole
    for run in whole:
        assert evaluate(ThresholdPolicy(run["line"], run["levels"])).gap == pytest.approx(
            run["gap"], abs=1e-8
        )
    for run in (run for run in runs if run["levels"]):
        assert run["levels_off"] == np.abs(np.subtract(run["levels"], optimal[run["line"]])).max()


def test_the_published_results_cover_todays_dispatching_lines():
    published = published_results()
    agents = ("sb3-ppo", "sb3-maskable-ppo", "shaped-ppo", "sb3-dqn", "reference")
    for line, agent in product(named_lines("dispatch"), agents):
        assert load_line(published["lines"][line]["line"]) == load_line(line)
        runs = [run for run in published["runs"] if (run["line"], run["name"]) == (line, agent)]
        for steps in (10**5, 10**6):
            assert [run["seed"] for run in runs if run["steps"] == steps] == [0, 1, 2, 3, 4]
        has_longest = agent in agents[:2] and not load_line(line).is_long_run
        assert [run["seed"] for run in runs if run["steps"] == 10**7] == [0, 1, 2] * has_longest


def test_the_published_results_cover_todays_lines_with_a_target():
    published = published_results()
    for line in named_lines("targets"):
        assert load_line(published["lines"][line]["line"]) == load_line(line)
        runs = [run for run in published["runs"] if run["line"] == line]
        assert [(run["name"], run["steps"], run["seed"]) for run in runs] == [
            (name, steps, seed)
            for name, steps in (("lagrangian-ppo", 10**6), ("reference", 10**5), ("reference", 10**6))
            for seed in range(5)
        ]


@pytest.mark.parametrize("page", doc_tables.PAGES, ids=lambda page: page.stem)
def test_the_docs_tables_are_those_of_the_published_results(page):
    text = page.read_text(encoding="utf-8")
    assert "<!-- table:" in text
    assert doc_tables.filled(text, published_results()) == text


def test_published_rows_are_the_medians_and_ranges_of_their_own_information():
    runs = published_results()["runs"]
    for line, information in (
        ("circuit-boards", "full"),
        ("three-failures", "full"),
        ("hidden-breakdown", "status"),
    ):
        rows = published_on(load_line(line), {information})
        assert {row.information for row in rows} == {information}
        for row in rows:
            key = line, information, row.name, row.steps
            gaps = [
                run["gap"]
                for run in runs
                if (run["line"], run["information"], run["name"], run["steps"]) == key
            ]
            assert (row.gap, row.gap_range, row.seeds) == (
                np.median(gaps),
                (min(gaps), max(gaps)),
                len(gaps),
            )
    assert published_on(load_line("hidden-breakdown"), {"full"}) == []


@pytest.mark.parametrize(
    ("taken", "declared", "budget"),
    [
        (20_000, 20_000, 10**5),
        (100_000, 1, 10**5),
        (100_352, 100_000, 10**5),  # SB3's PPO rounds its budget up to this
        (131_072, 100_000, 10**6),
        (None, 2 * 10**6, 10**7),
    ],
)
def test_an_agent_is_set_beside_the_least_budget_that_covers_its_steps(taken, declared, budget):
    fields = {"name": "mine", "information": "full", "steps": declared, "steps_taken": taken}
    rows = published_beside(
        published_on(load_line("two-layers"), {"full"}), [AgentResult.model_construct(**fields)]
    )
    up_to_a_million = ["sb3-dqn", "shaped-ppo", "shaped-dqn", "sb3-a2c"]
    assert [row.name for row in rows] == ["sb3-ppo", *up_to_a_million, "model-ppo", "model-dqn", "reference"]
    for row in rows:
        outspent = row.name in up_to_a_million and budget == 10**7
        assert row.outspent_by == ["mine"] * outspent
        assert outspent or row.steps == budget


def test_past_the_last_budget_an_agent_is_set_beside_the_best_and_the_table_says_so(tmp_path):
    def train(trial):
        envs = trial.make_vec(4000)
        envs.reset(seed=0)
        for _ in range(300):
            envs.step(np.ones(4000, dtype=int))
        return ThresholdPolicy(trial.line, 5)

    results = compare("three-failures", [Agent("long", train, steps=2_000_000)], out=tmp_path)
    (line,) = results.lines
    outspent = [row for row in line["published"] if row["outspent_by"]]
    assert {"sb3-dqn", "model-ppo"} <= {row["name"] for row in outspent}
    assert all(row["steps"] == 10**7 for row in line["published"] if row not in outspent)
    for row in outspent:
        assert row["gap"] == min(
            each["gap"] for each in line["published_curve"] if each["name"] == row["name"]
        )
    assert "long took more steps than any published budget" in results.summary()
    assert f"{results.runs[0].learning_regret:,.0f}" in results.summary()


def test_columns_have_the_digits_that_tell_their_rows_apart():
    assert values([1272175181.44, 1272175146.69, 0]) == ["1272175181", "1272175147", "0"]
    assert values([46.437130142, 46.43713014]) == ["46.4371"] * 2
    assert values([34.01852, 34.01849]) == ["34.01852", "34.01849"]


def test_a_gap_and_a_score_are_each_printed_one_way():
    shares = 0, 1.3e-17, 2.7e-8, 0.016358, 0.17972, 11.55, None
    assert list(map(percent, shares)) == ["0%", "0%", "0.0000027%", "1.6%", "18%", "1,200%", "–"]
    scores = -229.09, -0.001, 0.78, 0.99996, 1, None
    assert list(map(score_text, scores)) == ["-230", "0.00", "0.78", "0.999", "1.00", "–"]


def test_the_docs_put_no_agent_ahead_by_less_than_its_estimates_doubt():
    published = published_results()
    rule = published["lines"]["hidden-breakdown"]["mark"]
    for margin, bold in ((0.001, False), (0.1, True)):
        value = rule["value"] + margin
        ahead = {"value": value, "gap": rule["gap"] - margin / 10, "interval": [value - 0.01, value + 0.01]}
        published["runs"] = [
            run | ahead | {"score": margin}
            if (run["name"], run["line"]) == ("sb3-dqn", "hidden-breakdown")
            else run
            for run in published["runs"]
        ]
        (row,) = (
            row for row in doc_tables.tables(published)["long"].splitlines() if "hidden-breakdown" in row
        )
        assert ("**" in row.split("|")[4]) == bold
