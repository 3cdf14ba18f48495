"""Lines and helpers that several test files use."""

import subprocess
import sys
from pathlib import Path

import gymnasium
from hypothesis import strategies as st

from flowline_gym import load_line

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
ENV_ID = "flowline_gym:Flowline-v0"


def make(line="three-failures", **options):
    return gymnasium.make(ENV_ID, line=line, **options)


def make_vec(copies, line="three-failures", **options):
    return gymnasium.make_vec(ENV_ID, num_envs=copies, line=line, **options)


def changed(line="three-failures", **changes):
    """A line with fields changed; a double underscore stands for a dot."""
    return load_line(line).updated({key.replace("__", "."): value for key, value in changes.items()})


def python(code, *arguments, **options):
    """The output of a fresh Python process, which must succeed."""
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


# Erlang processing into parallel machines, with Erlang repairs and failures at both stations.
MIXED = load_line(
    {
        "profit": 8,
        "holding_cost": 1.5,
        "discount_rate": 0.2,
        "max_jobs": 4,
        "station1": {
            "processing_rate": 1.3,
            "phases": 2,
            "failure_rate": 0.1,
            "failures": [{"probability": 1, "repair_rate": 0.7}],
        },
        "station2": {
            "processing_rate": 0.6,
            "machines": 2,
            "failure_rate": 0.3,
            "failures": [
                {"probability": 0.75, "repair_rate": 0.9},
                {"probability": 0.25, "repair_rate": 0.2, "repair_phases": 2},
            ],
        },
    }
)


# A route that comes back to its first station, with parallel machines and an Erlang repair.
REENTRANT = load_line(
    {
        "profit": 8,
        "holding_cost": 0.7,
        "discount_rate": 0.1,
        "max_jobs": 3,
        "route": [
            {"station": "oven", "processing_rate": 0.9},
            {"station": "press", "processing_rate": 1.7},
            {"station": "oven", "processing_rate": 1.2},
            {"station": "press", "processing_rate": 2.1},
        ],
        "stations": [
            {
                "name": "oven",
                "machines": 2,
                "failure_rate": 0.2,
                "failures": [{"probability": 1, "repair_rate": 0.6}],
            },
            {
                "name": "press",
                "failure_rate": 0.3,
                "failures": [
                    {"probability": 0.7, "repair_rate": 0.9},
                    {"probability": 0.3, "repair_rate": 0.2, "repair_phases": 2},
                ],
            },
        ],
    }
)


def _rates(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda hundredths: hundredths / 100)


@st.composite
def stations(draw, machines=1, phases=1, types=0, repair_phases=1):
    count = draw(st.integers(1, machines))
    weights = draw(st.lists(st.integers(1, 9), min_size=min(types, draw(st.integers(0, 3))), max_size=types))
    return {
        "processing_rate": draw(_rates(0.4, 2)),
        "machines": count,
        "phases": draw(st.integers(1, phases)) if count == 1 else 1,
        "failure_rate": draw(_rates(0.01, 0.4)) if weights else 0,
        "failures": [
            {
                "probability": weight / sum(weights),
                "repair_rate": draw(_rates(0.03, 2)),
                "repair_phases": draw(st.integers(1, repair_phases)),
            }
            for weight in weights
        ],
    }


def lines(first, second):
    fields = {
        "profit": st.just(10),
        "holding_cost": _rates(0.6, 3),
        "discount_rate": st.sampled_from([0.1, 0, 0.02, 0.4]),
        "station1": first,
        "station2": second,
    }
    return st.fixed_dictionaries(fields).map(load_line)


section3_lines = lines(stations(phases=4), stations(phases=3, types=3))
section4_lines = lines(stations(machines=2, types=1), stations(machines=3, types=2))
any_lines = lines(stations(2, 2, 1, 2), stations(2, 2, 2, 2))
