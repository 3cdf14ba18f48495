"""Solving and scoring speed, against QuantEcon, mdpsolver and Monte Carlo."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium
import numpy as np
from stable_baselines3 import PPO

from benchmarks.peers import NEARLY_ONE, Peer, attempt
from benchmarks.timing import Ratio, Solved, best_of, forget, require_agreement, solved_afresh, timed
from flowline_agents import train
from flowline_agents.sb3.tools import tune_torch
from flowline_baselines import Score, evaluate, fit_buffer, policy_table, solve, to_mdp
from flowline_baselines.solvers import methods
from flowline_gym import load_line
from flowline_gym.lines.base_line import BaseLine

TOLERANCE = 1e-6
PLANT_LIMIT = 20  # seconds for each peer
_DATA = Path(__file__).parent.parent / "tests/data"

# Policy iteration is far slower on these lines in both peers, and QuantEcon's cycles on the ties.
_ITERATING = [
    Peer("QuantEcon", {"method": "mpi", "k": 200}),
    Peer("QuantEcon", {"method": "mpi", "k": 400}),
    Peer("mdpsolver", {"parallel": True, "parIterLim": 200}),
]
_FOR_PLANTS = [
    Peer("QuantEcon", {"method": "pi", "max_iter": 100}),
    Peer("mdpsolver", {"parallel": True, "parIterLim": 400}),
]


def large_line(phases: int) -> BaseLine:
    """The default line's failures, with more phases and a long buffer."""
    changes = {"station1.phases": phases, "station2.phases": phases, "station1.processing_rate": 1.2}
    return load_line().updated({**changes, "discount_rate": 0.02, "max_jobs": 100})


def _solving(title: str, line: BaseLine | Path, peers: Sequence[Peer] = _ITERATING) -> Ratio:
    """Against the fastest peer. Each gets no more time than the fastest before it took."""
    ours, solution, mdp = solved_afresh(line), solve(line), to_mdp(line)
    fastest, name = 300.0, "none"
    # With no discount, QuantEcon's stands in: ask for its values to the same share of their size.
    gain = solution.value / solution.line.uniformization_rate
    tolerance = TOLERANCE if solution.line.one_minus_gamma else TOLERANCE * gain / (1 - NEARLY_ONE)
    for peer in peers:
        if theirs := attempt(peer, mdp, tolerance, fastest):
            if solution.line.one_minus_gamma:
                require_agreement(str(peer), 0, np.abs(theirs.values - solution.V).max(), 10 * TOLERANCE)
            else:  # the peers' values are on other terms
                require_agreement(str(peer), 0, Score.exact(solution, theirs.policy).gap, 10 * TOLERANCE)
            fastest, name = min((fastest, name), (theirs.seconds, str(peer)))
    return Ratio(f"solve {title}, {ours.states:,} states", ours.seconds, name, fastest)


def plants() -> Iterator[tuple[str, Solved, str]]:
    """Each plant's file as it is, and the fastest peer that finds the optimum when given our buffer."""
    for path in sorted(_DATA.glob("plant/*.toml")):
        ours, solution = solved_afresh(path, fit=True), methods.optimum(fit_buffer(path))
        tolerance = (
            1e-9
            * solution.value
            / (1 if solution.line.one_minus_gamma else solution.line.uniformization_rate)
        )
        fastest, verdict = float(PLANT_LIMIT), f"none within {PLANT_LIMIT} s"
        for peer in _FOR_PLANTS:
            theirs = attempt(peer, to_mdp(solution.line), tolerance, fastest)
            if (
                theirs
                and theirs.seconds < fastest
                and Score.exact(solution, theirs.policy.astype(float)).gap < 1e-9
            ):
                fastest = theirs.seconds
                verdict = f"{peer}: {fastest:.3g} s, {fastest / ours.seconds:.2g}× ours"
        yield path.stem, ours, verdict


def _scoring() -> Ratio:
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


def explaining() -> Ratio:
    """The whole commands, on a short run of model-ppo, with its critic and the picture."""
    with TemporaryDirectory() as folder:
        run = train("mini-fab", "model-ppo", out=Path(folder, "run"), steps=1_500_000)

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


def ratios() -> Iterator[Ratio]:
    """Two stations with many phases, a large route, scoring and explaining."""
    yield _solving("16 phases", large_line(16))
    yield _solving("small-fab", _DATA / "routes/small-fab.toml")
    yield _solve_command()
    yield _scoring()
    yield explaining()


def dispatching() -> Ratio:
    """Against QuantEcon alone, with the policy that each finds as the check."""
    return _solving("mini-fab-dispatch", load_line("mini-fab-dispatch"), _ITERATING[:2])


def with_and_without_dispatching() -> Iterator[tuple[str, Solved]]:
    """Each of two routes, and then the same with `dispatch`."""
    for name, line in {"mini-fab": "mini-fab", "small-fab": str(_DATA / "routes/small-fab.toml")}.items():
        yield name, solved_afresh(line)
        yield f"{name} with dispatching", solved_afresh(load_line(line).updated({"dispatch": True}))
