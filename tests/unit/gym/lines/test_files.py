import codecs
import json
import pickle

import pytest
import yaml
from hypothesis import given

from flowline_baselines import solve
from flowline_gym import InputError, InputWarning, Line, builtin_lines, load_line
from flowline_gym.lines.catalog import to_toml
from support import any_lines, changed

LINE = changed(station2__failures__0__name="détraqué")
TEXTS = {
    "toml": to_toml(LINE),
    "yaml": yaml.safe_dump(LINE.to_dict(), allow_unicode=True),
    "json": json.dumps(LINE.to_dict(), indent=1, ensure_ascii=False),
}


@pytest.fixture(params=TEXTS)
def suffix(request):
    return request.param


@pytest.fixture
def load(tmp_path, suffix):
    """Load the sample line after replacing some text, or from given bytes."""

    def run(old="", new="", raw=None):
        assert old in TEXTS[suffix]
        path = tmp_path / f"line.{suffix}"
        path.write_bytes(TEXTS[suffix].replace(old, new, 1).encode() if raw is None else raw)
        return load_line(path)

    return run


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(load, suffix, encoding, newline):
    assert load(raw=TEXTS[suffix].replace("\n", newline).encode(encoding)) == LINE


def test_a_windows_code_page_is_refused_with_the_cause(load, suffix):
    with pytest.raises(InputError, match="save it as UTF-8"):
        load(raw=TEXTS[suffix].encode("cp1252"))


@pytest.mark.parametrize(
    "key", ["Holding_Cost", "HOLDING_COST", "holding-cost", "holding cost", "holdingCost", "holding_cost "]
)
def test_loosely_spelt_keys(load, suffix, key):
    if (suffix, key) == ("toml", "holding cost"):  # which is not TOML
        with pytest.raises(InputError, match="underscores, and not spaces"):
            load("holding_cost", key)
        key = f'"{key}"'
    assert load("holding_cost", key) == LINE


@pytest.mark.parametrize("number", ['"10"', '" 10.0 "', "1e1", "1E+1", "10000e-3", "10"])
def test_spellings_of_a_number(load, number):
    assert load("10.0", number) == LINE


def test_no_break_spaces(load, suffix):
    assert load(raw=TEXTS[suffix].replace(" ", "\xa0").encode()) == LINE


def test_failures_without_a_failure_rate_are_refused_unless_it_is_said_to_be_zero():
    station = {"processing_rate": 1, "failures": [{"probability": 1, "repair_rate": 1}]}
    with pytest.raises(InputError, match=r"station2: .*give failure_rate or mean_time_to_failure"):
        changed(station2=station)
    reliable = changed(station2=station | {"failure_rate": 0})
    assert (load_line(reliable.to_dict()), reliable.capacity) == (reliable, 1)


def test_accents_in_either_unicode_form(load):
    assert load("détraqué", "de\u0301traque\u0301") == LINE


@pytest.mark.parametrize(
    "number",
    [
        "1,000",
        '"1,000"',
        '"0,5"',
        "true",
        "010",
        "1:30",
        "nan",
        "NaN",
        "inf",
        "1e999",
        "-1",
        "null",
        '""',
        "[1]",
    ],
)
def test_ambiguous_numbers_name_the_file_and_the_field(load, suffix, number):
    with pytest.raises(InputError, match=rf"line\.{suffix}: .*profit"):
        load("10.0", number)


@pytest.mark.parametrize("again", ["profit", "Profit"])
def test_a_repeated_key_is_refused(load, suffix, again):
    extra = {"toml": f"10.0\n{again} = 3", "yaml": f"10.0\n{again}: 3", "json": f'10.0, "{again}": 3'}
    with pytest.raises(InputError, match=r"profit.*twice"):
        load("10.0", extra[suffix])


def test_a_misspelt_key_names_the_nearest(load):
    with pytest.raises(
        InputError, match=r"station2.failures\[0\]: unknown key 'repair_rat'; did you mean 'repair_rate'"
    ):
        load("repair_rate", "repair_rat")


@pytest.mark.parametrize(
    "raw",
    [b"", b"[" * 200_000, b"#" * 10**6, codecs.BOM_UTF16_LE + b"a", bytes(range(128))],
    ids=["empty", "nested", "huge", "cut", "binary"],
)
def test_broken_files_get_one_message(load, suffix, raw):
    with pytest.raises(InputError, match=rf"line\.{suffix}: ") as error:
        load(raw=raw)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "profit: !!python/object/apply:os.getcwd []", "constructor for the tag"),
        ("a.yaml", "a: &a [*a]", "nested"),
        (
            "a.yaml",
            "a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(10)),
            "too large",
        ),
        ("a.yaml", "station1: {processing_rate: 1,000}", "processing_rate.*comma"),
        ("a.toml", "a." * 100_000 + "a = 1", "nested"),
        ("a.toml", "a = " + "[" * 100_000, "nested"),
        ("a.txt", "profit = 1", "must end in"),
    ],
    ids=["python tag", "cycle", "aliases", "flow comma", "dotted key", "arrays", "suffix"],
)
def test_hazards_of_each_format(tmp_path, name, text, message):
    whole = {**LINE.to_dict(), "station1": None}
    prefix = yaml.safe_dump({k: v for k, v in whole.items() if v}) if "station1" in text else ""
    (tmp_path / name).write_text(prefix + text)
    with pytest.raises(InputError, match=message):
        load_line(tmp_path / name)


@pytest.mark.parametrize("name", ["no", "1e3", "2024-01-02", "007", "1:30"])
def test_yaml_names_stay_text(tmp_path, name):
    (tmp_path / "a.yml").write_text(TEXTS["yaml"].replace("détraqué", name))
    assert load_line(tmp_path / "a.yml").station2.failures[0].name == name


def with_probabilities(*shares):
    return changed(**{f"station2__failures__{k}__probability": share for k, share in enumerate(shares)})


@pytest.mark.parametrize("third", [0.33, 0.333, 0.3334])
def test_rounded_probabilities_are_renormalised_with_a_note(third):
    with pytest.warns(InputWarning, match="renormalised"):
        line = with_probabilities(third, third, third)
    assert solve(line).value == pytest.approx(solve(with_probabilities(1 / 3, 1 / 3, 1 / 3)).value, rel=1e-12)


def test_mean_times_stand_for_rates():
    failure = {"probability": 1, "mean_repair_time": 10, "name": "breakdown"}
    station = {"mean_processing_time": 1, "mean_time_to_failure": "20", "failures": [failure]}
    assert changed("one-failure", station2=station) == load_line("one-failure")
    for table, rate in ((station, "processing_rate"), (station, "failure_rate"), (failure, "repair_rate")):
        table[rate] = 1
        with pytest.raises(InputError, match=f"{rate} and mean_.* both given"):
            changed(station2=station)
        del table[rate]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"station1.processing_rate": -1}, "station1.processing_rate: must be greater than 0"),
        ({"station2.failure_rate": float("inf")}, "station2.failure_rate: must be a finite"),
        ({"station2.failures.1.repair_rate": float("nan")}, r"failures\[1\].repair_rate: must be a finite"),
        ({"station2.failures.1.mean_repair_time": 0}, "mean_repair_time: must be greater than 0"),
        ({"station2.failures.0.probability": 0.49}, "sum to 1, not 0.99"),
        ({"uniformization_rate": 4}, "uniformization_rate.*at least 4.1"),
        ({"holding_cost": 0}, "holding_cost.*set max_jobs"),
        ({"discount_rate": 1e-20}, "discount_rate.*set it to 0"),
        ({"station1.machines": 2}, "machines and phases"),
        ({"station1.phases": 1.5}, "whole number"),
        ({"station1.failure_rate": 0.1}, "failures must list"),
        ({"station1": 3}, "station1: must be a table"),
        ({"station2.failures.0.name": "a\x1b[2J"}, "control characters"),
        ({"format_version": 2}, "newer"),
        ({"station2.failures.3.name": "x"}, "count from 0"),
    ],
    ids=lambda each: next(iter(each)) if isinstance(each, dict) else "",
)
def test_bad_fields_say_what_to_change(changes, message):
    with pytest.raises(InputError, match=message):
        LINE.updated(changes)


def test_a_missing_field_and_an_unknown_line():
    with pytest.raises(InputError, match="holding_cost: is required"):
        Line(profit=1)
    with pytest.raises(InputError, match="did you mean 'three-failures'"):
        load_line("three-failure")


def test_a_line_is_immutable_and_its_defaults_follow_changes():
    with pytest.raises(ValueError, match="frozen"):
        LINE.profit = 3
    assert (LINE.max_jobs, LINE.model_copy(update={"profit": 20}).max_jobs) == (22, 42)


@given(line=any_lines)
def test_lines_survive_saving(tmp_path_factory, line):
    path = tmp_path_factory.mktemp("lines") / "line.toml"
    path.write_text(to_toml(line), encoding="utf-8")
    assert load_line(path) == load_line(line.to_dict()) == pickle.loads(pickle.dumps(line)) == line


def test_every_built_in_line_loads():
    assert set(builtin_lines()) >= {"one-failure", "three-failures", "mini-fab"}
    assert len({load_line(name) for name in builtin_lines(tables=True)}) == len(builtin_lines()) + 21 + 27
