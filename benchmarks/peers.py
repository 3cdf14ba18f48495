"""QuantEcon and mdpsolver on our matrices. Their solving is timed, and not their model building."""

import multiprocessing
from collections.abc import Callable
from typing import Any, NamedTuple

import mdpsolver
import numpy as np
from quantecon.markov import DiscreteDP

from benchmarks.timing import timed
from flowline_baselines.solvers.mdp_export import MDP

NEARLY_ONE = 1 - 1e-9  # QuantEcon has no average criterion

Answer = tuple[np.ndarray, np.ndarray]  # V, and the policy


class Peer(NamedTuple):
    """A library and its settings."""

    library: str
    settings: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.library} ({', '.join(f'{key}={value}' for key, value in self.settings.items())})"


class Attempt(NamedTuple):
    """A peer's answer, and the time that it took."""

    seconds: float
    values: np.ndarray
    policy: np.ndarray


def _quantecon(mdp: MDP, settings: dict[str, Any], tolerance: float) -> Callable[[], Answer]:
    rewards, moves, states, actions = mdp.state_action_pairs()
    problem = DiscreteDP(rewards, moves, min(mdp.gamma, NEARLY_ONE), states, actions)
    problem.solve("mpi", max_iter=1)  # Numba compiles here

    def run() -> Answer:
        result = problem.solve(**{"epsilon": tolerance, "max_iter": 10**6, **settings})
        return result.v, result.sigma

    return run


def _mdpsolver(mdp: MDP, settings: dict[str, Any], tolerance: float) -> Callable[[], Answer]:
    rows = mdp.state_action_pairs()[1].tolil()
    chances, columns = (each.reshape(mdp.R.shape).tolist() for each in (rows.data, rows.rows))
    model, criterion = mdpsolver.model(), "discounted" if mdp.gamma < 1 else "average"
    model.mdp(
        discount=min(mdp.gamma, NEARLY_ONE),
        rewards=mdp.R.tolist(),
        tranMatProbs=chances,
        tranMatColumns=columns,
    )

    def run() -> Answer:
        model.solve("mpi", tolerance, criterion=criterion, makeFinalCheck=False, **settings)
        return np.array(model.getValueVector()), np.array(model.getPolicy())

    return run


def _child(peer: Peer, mdp: MDP, tolerance: float, pipe: Any) -> None:
    run = {"QuantEcon": _quantecon, "mdpsolver": _mdpsolver}[peer.library](mdp, peer.settings, tolerance)
    pipe.send("ready")
    seconds, answer = timed(run)
    pipe.send(Attempt(seconds, *answer))


def attempt(peer: Peer, mdp: MDP, tolerance: float, limit: float) -> Attempt | None:
    """Solve in a process of its own. None if that takes over `limit` seconds."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_child, args=(peer, mdp, tolerance, theirs))
    child.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else None
    finally:
        child.kill()
        child.join()
