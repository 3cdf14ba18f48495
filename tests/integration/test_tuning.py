"""The search for the library agents' settings."""

import pytest

from benchmarks.tuning import __main__ as tuning
from benchmarks.tuning import search
from benchmarks.tuning.plans import LONG_LINES, PLANS, SHORT_LINES, Plan, tuning_line
from flowline_agents import LADDER
from flowline_baselines import best_for_discount, evaluate, solve


def test_the_shipped_settings_are_the_winners_of_the_record():
    assert tuning.FILE.read_text(encoding="utf-8") == tuning.settings_file()
    for each in tuning.SEARCHES:
        tried = {line for trial in each.trials() for line in trial["scores"]}
        assert not tried & {*LADDER["unseen-lines"].lines, "stamping"}


@pytest.mark.parametrize("name", LONG_LINES)
def test_a_long_tuning_line_punishes_a_short_horizon(name):
    line = tuning_line(name)
    assert (
        best_for_discount(line, 0.98).information_captured
        < 0
        < best_for_discount(line, 0.998).information_captured
    )
    assert line.dispatches or evaluate(solve(line)).cycle_time * line.uniformization_rate >= 80


def test_a_search_that_is_stopped_goes_on_to_the_same_end_and_chooses_by_retests(tmp_path, monkeypatch):
    runs = []

    def score(fields, line, seed):
        runs.append((line, seed))
        if len(runs) == 20:
            raise KeyboardInterrupt
        return fields["learning_rate"] * (1 if seed < 300 else -1)

    monkeypatch.setattr(search, "_trained_score", score)
    monkeypatch.setitem(PLANS, ("ppo", 10**5), Plan(12, promoted=4, further=2, finalists=3))
    stopped, whole = (search.Search("ppo", 10**5, tmp_path / name) for name in "ab")
    with pytest.raises(KeyboardInterrupt):
        stopped.run()
    assert (len(stopped.trials()), stopped.winner()) == (7, None)
    stopped.run()
    whole.run()
    assert stopped.trials() == whole.trials()
    assert {seed for _, seed in runs} == {*range(100, 114), *range(300, 305)}
    assert {line for line, seed in runs if seed >= 112} == {*SHORT_LINES, *LONG_LINES}
    finalists = [trial["settings"]["learning_rate"] for trial in whole.trials() if trial["retests"]]
    assert (len(finalists), whole.winner()["settings"]["learning_rate"]) == (3, min(finalists))
