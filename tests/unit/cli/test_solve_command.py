"""`solve` claims only what was computed. The right values are from linear programs."""

import json
import re

import pytest

from flowline_baselines import analyse, solve

FAILURES = [{"probability": p, "mean_repair_time": time} for p, time in ((0.7, 4), (0.25, 25), (0.05, 240))]
PLANT = {
    "station1": {"mean_processing_time": 0.8},
    "station2": {"mean_processing_time": 1, "mean_time_to_failure": 120, "failures": FAILURES},
}


@pytest.fixture
def printed(tmp_path, flowline):
    def run(line, *options):
        (tmp_path / "line.json").write_text(json.dumps(line))
        shown = flowline("solve", tmp_path / "line.json", *options)
        assert shown.status == 0, shown.err
        return " ".join(shown.out.split())

    return run


def test_one_percent_more_throughput_is_solved_for(printed):
    near = PLANT | {"min_throughput": 0.84, "max_jobs": 40}
    assert analyse(near).inventory_for_one_percent_more == pytest.approx(14.8536, abs=1e-4)
    assert "1% more throughput takes 64% more inventory" in printed(near)
    assert "throughput takes" not in printed(near | {"min_throughput": 0.85})


def test_what_a_larger_buffer_saves_is_solved_for(printed):
    line = PLANT | {"min_throughput": 0.7494, "max_jobs": 4}
    assert analyse(line).buffer.larger_value == pytest.approx(-2.4839, abs=1e-4)
    assert re.search(r"0\.07\d* \(2\.8%\)", printed(line))


def test_only_the_rules_that_were_tried_are_said_to_miss_a_target(printed):
    route = [
        {"station": name, "mean_processing_time": time}
        for name, time in zip("ababa", (3, 3, 1, 6, 5), strict=True)
    ]
    line = {
        "min_throughput": 0.0819,
        "max_jobs": 3,
        "dispatch": True,
        "stations": [{"name": "a"}, {"name": "b"}],
    }
    assert re.search("tried", printed(line | {"route": route}))


@pytest.mark.parametrize("name", ["press", "Press", "aligner"])
def test_a_stations_name_does_not_change_the_rule(name, printed):
    first = {"name": name, "failure_rate": 0.05, "failures": [{"probability": 1, "repair_rate": 0.5}]}
    route = [{"station": name, "processing_rate": 1.2}, {"station": "oven", "processing_rate": 1}]
    line = {"min_throughput": 0.3, "max_jobs": 5, "stations": [first, {"name": "oven"}], "route": route}
    assert json.loads(printed(line, "--json"))["whole_job_rule"]["throughput"] == pytest.approx(
        0.504749, abs=1e-6
    )


@pytest.mark.parametrize("level", [9, 99, 999])
def test_an_optimum_that_is_one_level_is_of_threshold_form(level):
    machine = {"processing_rate": 1}  # under a level K, the throughput is K / (K + 1)
    solution = solve(
        {
            "min_throughput": level / (level + 1),
            "max_jobs": 2 * level,
            "station1": machine,
            "station2": machine,
        }
    )
    assert (list(solution.thresholds), solution.threshold_form) == ([level], True)


def test_the_rule_for_the_shop_floor_states_the_variability_that_it_assumed(printed):
    said = printed(PLANT | {"profit": 10, "holding_cost": 0.2, "discount_rate": 0, "max_jobs": 20})
    assert re.search(r"exponential.*phases", said)


def test_python_gets_what_the_command_prints(flowline):
    document = json.loads(flowline("solve", "two-layers-dispatch", "--json").out)
    assert document == {"format_version": 1} | json.loads(
        json.dumps(analyse("two-layers-dispatch").to_dict())
    )


def test_a_picture_does_not_replace_a_file(tmp_path, flowline):
    (tmp_path / "mine.png").write_text("mine")
    assert flowline("solve", "--picture", tmp_path / "mine.png").status == 2
    assert (tmp_path / "mine.png").read_text() == "mine"


def test_solve_says_whether_the_levels_are_nested(printed, flowline):
    assert "The levels are nested" in flowline("solve").out
    assert "Nesting by repair speed is defined only" in flowline("solve", "parallel-two-failures").out
    free = PLANT | {"profit": 10, "holding_cost": 0, "discount_rate": 0.1, "max_jobs": 3}
    assert "The levels are flat" in printed(free)


def test_the_rule_in_whole_jobs_takes_a_few_lines_and_says_how_it_differs(flowline):
    optimum, rule = flowline("solve").out.split("\n\nThe optimum counts phases")
    assert len(rule.splitlines()) <= 5 < len(optimum.splitlines())
    assert "4 (all up), 3 (jam), 2 (tool change), 0 (overhaul)" in rule
