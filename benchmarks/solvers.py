"""Solving and scoring speed, against QuantEcon, mdpsolver and Monte Carlo."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import gymnasium
import numpy as np
from stable_baselines3 import PPO

from benchmarks.peers import Attempt, Peer, fastest
from benchmarks.timing import Ratio, Solved, best_of, forget, require_agreement, solved_afresh, timed
from flowline_agents import train
from flowline_agents.sb3.tools import tune_torch
from flowline_baselines import Score, Solution, evaluate, fit_buffer, policy_table, solve, to_mdp
from flowline_baselines.solvers import methods
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

TOLERANCE = 1e-6
PLANT_TOLERANCE = 1e-9  # as a gap: in a plant's units, the decisions are worth a small share of the value
LIMIT = 60  # seconds for each peer
_DATA = Path(__file__).parent.parent / "tests/data"


def large_line(phases: int) -> BaseLine:
    """The default line's failures, with more phases and a long buffer."""
    changes = {"station1.phases": phases, "station2.phases": phases, "station1.processing_rate": 1.2}
    return load_line().updated({**changes, "discount_rate": 0.02, "max_jobs": 100})


class Race(NamedTuple):
    """One line, solved by us and by the fastest peer that is right."""

    name: str
    whole: Solved  # ours, from the line to the solution in a fresh process
    alone: float  # our seconds from the built chain, which is the same work as a peer's
    peer: tuple[Peer, float] | None  # with its seconds; None if no peer is right within `LIMIT`


def _race(name: str, line: BaseLine | Path) -> Race:
    """A peer is right if it is within ten times `TOLERANCE`."""
    solution = solve(line)
    is_discounted = solution.line.one_minus_gamma > 0
    tolerance = TOLERANCE if is_discounted else TOLERANCE * solution.value / solution.line.uniformization_rate

    def is_right(theirs: Attempt) -> bool:
        if is_discounted:
            return bool(np.abs(theirs.values - solution.V).max() <= 10 * TOLERANCE)
        return Score.exact(solution, theirs.policy).gap <= 10 * TOLERANCE  # its values are on other terms

    if not (best := fastest(to_mdp(line), tolerance, is_right, LIMIT)):
        raise SystemExit(f"{name}: no peer agrees with us within {LIMIT} s")
    return Race(name, solved_afresh(line), _solving_alone(solution.line), best)


def _solving_alone(line: BaseLine) -> float:
    """The line's chain is cached by now, and its solution never is."""
    return best_of(partial(solve, line), rounds=3)[0]


def lines() -> Iterator[Race]:
    """Two stations with many phases, and three routes."""
    yield _race("16 phases", large_line(16))
    yield _race("mini-fab with `max_jobs` 7", load_line("mini-fab").updated({"max_jobs": 7}))
    yield _race("mini-fab-dispatch", load_line("mini-fab-dispatch"))
    yield _race("small-fab", _DATA / "routes/small-fab.toml")


def plants() -> Iterator[Race]:
    """The lines in a plant's units. Our whole time includes finding a buffer, which peers are given."""
    for path in sorted(_DATA.glob("plant/*.toml")):
        solution = methods.optimum(fit_buffer(path))
        line = solution.line
        scale = solution.value if line.one_minus_gamma else solution.value / line.uniformization_rate
        best = fastest(to_mdp(line), PLANT_TOLERANCE * scale, partial(_is_optimal, solution), LIMIT)
        yield Race(path.stem, solved_afresh(path, fit=True), _solving_alone(line), best)


def _is_optimal(solution: Solution, theirs: Attempt) -> bool:
    return Score.exact(solution, theirs.policy).gap < PLANT_TOLERANCE


def scoring() -> Ratio:
    """Monte Carlo is given a head start: the network is run once for each state, and then looked up."""
    tune_torch()
    env = gymnasium.make("Flowline-v0")
    model = PPO("MlpPolicy", env, seed=0, gamma=load_line().gamma).learn(6000)
    table = policy_table(model, env).astype(np.intp)
    envs = gymnasium.make_vec("Flowline-v0", 8192, observation="index")
    discounts = load_line().gamma ** np.arange(400)  # the rest of the sum is under 0.01% of the value

    def monte_carlo() -> np.ndarray:
        returns = np.empty(0)
        envs.reset(seed=0)
        while not returns.size or 1.96 * returns.std() / np.sqrt(returns.size) > 0.001 * abs(returns.mean()):
            states, batch = envs.reset()[0], np.zeros(envs.num_envs)
            for discount in discounts:
                states, rewards, *_ = envs.step(table[states])
                batch += discount * rewards
            returns = np.append(returns, batch)
        return returns

    def exact() -> float:
        forget()
        return evaluate(model, env).value

    seconds, returns = timed(monte_carlo)
    require_agreement("Monte Carlo", exact(), returns.mean(), 0.002 * abs(returns.mean()))
    return Ratio(
        "score a network, solving included",
        best_of(exact)[0],
        f"Monte Carlo, {returns.size:,} episodes",
        seconds,
    )


def _explaining() -> Ratio:
    """The whole commands, on a short run of sb3-ppo, with its critic and the picture."""
    with TemporaryDirectory() as folder:
        run = train("mini-fab", "sb3-ppo", out=Path(folder, "run"), steps=100_000)

        def seconds(command: str, *options: str) -> float:
            words = [sys.executable, "-m", "flowline_cli", command, str(run.path), *options]
            return timed(lambda: subprocess.run(words, check=True, capture_output=True))[0]

        ours = seconds("explain", "--picture", f"{folder}/losses.png")
        return Ratio("`flowline explain` on mini-fab", ours, "`flowline evaluate`", seconds("evaluate"))


def _solve_command() -> Ratio:
    """The whole command, with its larger buffer and its simple rule, beside a process that only solves."""
    path = str(_DATA / "routes/small-fab.toml")
    programs = [
        ["-m", "flowline_cli", "solve"],
        ["-c", "import sys, flowline_baselines as b; b.solve(sys.argv[1])"],
    ]
    runs = [
        partial(subprocess.run, [sys.executable, *each, path], check=True, capture_output=True)
        for each in programs
    ]
    command, alone = best_of(*runs, rounds=3)
    return Ratio("`flowline solve` on small-fab", command, "a process that only calls `solve`", alone)


def extras() -> Iterator[Ratio]:
    """Commands that do more, each beside one of ours that does less."""
    yield _with_and_without_dispatching()
    yield _solve_command()
    yield _explaining()


def _with_and_without_dispatching() -> Ratio:
    """One route, solved in a fresh process with `dispatch` and without."""
    line = load_line(_DATA / "routes/small-fab.toml")
    more, less = (solved_afresh(each).seconds for each in (line.updated({"dispatch": True}), line))
    return Ratio("solve small-fab with dispatching", more, "without", less)
