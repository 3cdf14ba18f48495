"""QuantEcon and mdpsolver, given each state's distinct actions. Only their solving is timed."""

import multiprocessing
from collections.abc import Callable
from typing import Any, NamedTuple

import mdpsolver
import numpy as np
from quantecon.markov import DiscreteDP

from benchmarks.timing import best_of, timed
from flowline_baselines.solvers.mdp_export import MDP

NEARLY_ONE = 1 - 1e-9  # QuantEcon has no average criterion

_BRIEF = 0.2  # seconds; a quicker solve is timed again, as its first call may still compile

Answer = tuple[np.ndarray, np.ndarray]  # V, and the policy


class Peer(NamedTuple):
    """A library and its settings."""

    library: str
    settings: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.library} ({', '.join(f'{key}={value}' for key, value in self.settings.items())})"


# All of these meet every line. QuantEcon's policy iteration may cycle between tied actions, hence its limit.
# In a plant's units, its modified policy iteration is right long before its own test would stop it. So that
# is also cut short, at several lengths.
PEERS = [
    *(Peer("QuantEcon", {"method": "mpi", "k": 200, "max_iter": most}) for most in (12, 25, 50, 100, 200)),
    Peer("QuantEcon", {"method": "mpi", "k": 200}),
    Peer("QuantEcon", {"method": "mpi", "k": 50}),
    Peer("QuantEcon", {"method": "mpi", "k": 1000}),
    Peer("QuantEcon", {"method": "pi", "max_iter": 100}),
    Peer("mdpsolver", {"parallel": True, "parIterLim": 200}),
]


class Attempt(NamedTuple):
    """A peer's answer, and the time that it took."""

    seconds: float
    values: np.ndarray
    policy: np.ndarray


def _quantecon(mdp: MDP, settings: dict[str, Any], tolerance: float) -> Callable[[], Answer]:
    rewards, moves, states, actions = mdp.state_action_pairs(distinct=True)
    problem = DiscreteDP(rewards, moves, min(mdp.gamma, NEARLY_ONE), states, actions)
    problem.solve("mpi", max_iter=1)  # Numba compiles here
    if mdp.gamma == 1:  # its values are then the reward per step, over 1 − γ
        tolerance /= 1 - NEARLY_ONE

    def run() -> Answer:
        result = problem.solve(**{"epsilon": tolerance, "max_iter": 10**6, **settings})
        return result.v, result.sigma

    return run


def _mdpsolver(mdp: MDP, settings: dict[str, Any], tolerance: float) -> Callable[[], Answer]:
    rewards, moves, states, actions = mdp.state_action_pairs(distinct=True)
    rows, firsts = moves.tolil(), np.searchsorted(states, np.arange(len(mdp.R)))

    def by_state(by_pair: np.ndarray) -> list[Any]:
        return [part.tolist() for part in np.split(by_pair, firsts[1:])]

    model, criterion = mdpsolver.model(), "discounted" if mdp.gamma < 1 else "average"
    model.mdp(
        discount=min(mdp.gamma, NEARLY_ONE),
        rewards=by_state(rewards),
        tranMatProbs=by_state(rows.data),
        tranMatColumns=by_state(rows.rows),
    )

    def run() -> Answer:
        model.solve("mpi", tolerance, criterion=criterion, makeFinalCheck=False, **settings)
        return np.array(model.getValueVector()), actions[firsts + model.getPolicy()]

    return run


def _child(peer: Peer, mdp: MDP, tolerance: float, pipe: Any) -> None:
    run = {"QuantEcon": _quantecon, "mdpsolver": _mdpsolver}[peer.library](mdp, peer.settings, tolerance)
    pipe.send("ready")
    seconds, answer = timed(run)
    if seconds < _BRIEF and peer.library == "QuantEcon":  # mdpsolver would start from its last answer
        (seconds,) = best_of(run)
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
        return ours.recv() if ours.poll(max(limit, 20 * _BRIEF)) else None
    finally:
        child.kill()
        child.join()


def fastest(
    mdp: MDP, tolerance: float, is_right: Callable[[Attempt], bool], limit: float
) -> tuple[Peer, float] | None:
    """The quickest of `PEERS` that is right, with its seconds. Each gets the time of the best before it.

    `tolerance` is on the values; or with no discount, on the average reward per step.
    """
    best = None
    for peer in PEERS:
        theirs = attempt(peer, mdp, tolerance, limit)
        if theirs and theirs.seconds < limit and is_right(theirs):
            best, limit = (peer, theirs.seconds), theirs.seconds
    return best
