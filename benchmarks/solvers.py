"""Solving and scoring speed, against QuantEcon, mdpsolver and Monte Carlo."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium
import mdpsolver
import numpy as np
from quantecon.markov import DiscreteDP
from stable_baselines3 import PPO

from benchmarks.timing import Ratio, best_of, require_agreement, timed
from flowline_baselines import evaluate, policy_table, solve, to_mdp
from flowline_baselines.rules import level_search as search
from flowline_baselines.solvers.mdp_export import MDP
from flowline_baselines.solvers.policy_iteration import policy_iteration
from flowline_gym import Line, chain, load_line, observations

TOLERANCE = 1e-6
Attempt = Callable[[], tuple[float, np.ndarray]]  # seconds spent solving, and V

# Policy iteration is left out: in both peers it is far slower here, and QuantEcon's cycles on the ties.
_QUANTECON: list[dict[str, Any]] = [{"method": "mpi", "k": k} for k in (20, 100, 400)]
_MDPSOLVER: list[dict[str, Any]] = [
    *({"parallel": parallel, "parIterLim": limit} for parallel in (True, False) for limit in (100, 400)),
    {"parallel": False, "update": "gs"},
]


def large_line(phases: int) -> Line:
    """The default line's failures, with more phases and a long buffer."""
    changes = {"station1.phases": phases, "station2.phases": phases, "station1.processing_rate": 1.2}
    return load_line().updated({**changes, "discount_rate": 0.02, "max_jobs": 100})


def _forget() -> None:
    """Empty our caches, so that each timing builds and solves afresh."""
    for cached in (chain._build, search.optimum, observations.observer_for):
        cached.cache_clear()


def _peers(mdp: MDP) -> dict[str, Attempt]:
    """Each peer and setting, with its model built outside the timing."""
    rewards, moves, states, actions = mdp.state_action_pairs()
    problem = DiscreteDP(rewards, moves, mdp.gamma, states, actions)
    problem.solve("mpi", max_iter=1)  # Numba compiles here
    rows = moves.tolil()
    chances, columns = (each.reshape(-1, 2).tolist() for each in (rows.data, rows.rows))

    def by_quantecon(settings: dict[str, Any]) -> tuple[float, np.ndarray]:
        return timed(lambda: problem.solve(epsilon=TOLERANCE, max_iter=10**6, **settings).v)

    def by_mdpsolver(settings: dict[str, Any]) -> tuple[float, np.ndarray]:
        model = mdpsolver.model()
        model.mdp(discount=mdp.gamma, rewards=mdp.R.tolist(), tranMatProbs=chances, tranMatColumns=columns)
        seconds, _ = timed(lambda: model.solve("mpi", TOLERANCE, makeFinalCheck=False, **settings))
        return seconds, np.array(model.getValueVector())

    return {
        f"{name} ({', '.join(f'{key}={value}' for key, value in settings.items())})": partial(
            attempt, settings
        )
        for name, attempt, options in (
            ("QuantEcon", by_quantecon, _QUANTECON),
            ("mdpsolver", by_mdpsolver, _MDPSOLVER),
        )
        for settings in options
    }


def _solving(line: Line, names: list[str] | None) -> tuple[list[Ratio], list[str]]:
    """Ratios against the fastest of the named settings (by default, all), and the settings by speed."""
    solution, attempts, seconds = solve(line), _peers(to_mdp(line)), {}
    for name in names or attempts:
        seconds[name], values = attempts[name]()
        require_agreement(name, 0, np.abs(values - solution.V).max(), 10 * TOLERANCE)
    ranked = sorted(seconds, key=seconds.__getitem__)

    def whole_buffer() -> None:
        _forget()
        values = policy_iteration(chain.build_chain(line), grow=False)[2]
        require_agreement("the whole buffer", solution.value, values[0], TOLERANCE)

    def growing() -> None:
        _forget()
        solve(line)

    ours, whole = best_of(growing, whole_buffer)
    work, peer = f"solve {solution.chain.size:,} states", (ranked[0], seconds[ranked[0]])
    return [Ratio(work, ours, *peer, 30), Ratio(f"{work}, whole buffer throughout", whole, *peer)], ranked


def _scoring() -> Ratio:
    """Monte Carlo is given a head start: the network is run once for each state, and then looked up."""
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
        _forget()
        return evaluate(model, env).value

    seconds, returns = timed(monte_carlo)
    require_agreement("Monte Carlo", exact(), returns.mean(), 0.002 * abs(returns.mean()))
    return Ratio(
        "score a network, solving included",
        best_of(exact)[0],
        f"Monte Carlo, {returns.size:,} episodes",
        seconds,
        100,
    )


def ratios() -> Iterator[Ratio]:
    """Every setting is tried on the smaller line, and the fastest three on the larger."""
    smaller, ranked = _solving(large_line(8), None)
    yield from smaller
    yield from _solving(large_line(16), ranked[:3])[0]
    yield _scoring()
