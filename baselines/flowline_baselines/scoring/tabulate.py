"""Turning any policy into one thing: a release probability for each state."""

from typing import Any

import numpy as np

from flowline_baselines.policies import TablePolicy, checked_table
from flowline_baselines.scoring.env_reading import Pipeline, pipeline_of
from flowline_baselines.solvers.solution import Solution
from flowline_gym import InputError

_BATCH = 65_536


class NeedsMemoryError(InputError):
    """The policy depends on the past, so no table by state describes it."""


def policy_table(policy: Any, env: Any, *, deterministic: bool = True) -> np.ndarray:
    """A policy's release probability in each state of an env, in the order of `Solution.states`.

    `policy` and `deterministic` are as for `evaluate`.
    """
    return tabulate(policy, pipeline_of(env), deterministic)


def tabulate(policy: Any, pipeline: Pipeline, deterministic: bool) -> np.ndarray:
    """`policy_table`, for an env that has already been read."""
    task = pipeline.task
    if isinstance(policy, Solution):
        policy = policy.policy
    if isinstance(policy, np.ndarray | list | tuple):
        policy = TablePolicy(task.chain.line, policy)
    if isinstance(policy, TablePolicy):
        return policy.table_for(task)
    if pipeline.has_memory:
        raise NeedsMemoryError("policy: it sees stacked frames, so it has no table by state; use simulate")
    check_trained_on(policy, pipeline)
    states = np.arange(task.chain.size)
    batches = (pipeline.transform(task.observer(states[at : at + _BATCH])) for at in states[::_BATCH])
    parts = [pipeline.release(_ask(policy, batch, deterministic), len(batch)) for batch in batches]
    return checked_table(task.chain, np.concatenate(parts))


def act(policy: Any, batch: np.ndarray, deterministic: bool, memory: Any = None) -> tuple[Any, Any]:
    """A policy's answer to a batch of observations, and its recurrent state afterwards."""
    if hasattr(policy, "predict"):
        recurrent = (
            {} if memory is None else {"state": memory, "episode_start": np.zeros(len(batch), dtype=bool)}
        )
        return policy.predict(batch, deterministic=deterministic, **recurrent)
    if not callable(policy):
        raise InputError(
            f"policy: must have `predict`, or be a function or a table, not {type(policy).__name__}"
        )
    return policy(batch), None


def _ask(policy: Any, batch: np.ndarray, deterministic: bool) -> Any:
    actions, memory = act(policy, batch.copy(), True)
    if memory is not None:
        raise NeedsMemoryError("policy: it is recurrent, so it has no table by state; use simulate")
    if not deterministic and hasattr(policy, "predict"):
        return _probabilities(policy, batch, np.asarray(actions))
    if not hasattr(policy, "observation_space") and not np.array_equal(
        np.asarray(actions),
        np.asarray(act(policy, batch, True)[0]),
        equal_nan=np.asarray(actions).dtype.kind == "f",
    ):
        raise InputError(
            "policy: it answers the same observations differently; return probabilities, not draws"
        )
    return actions


def _probabilities(model: Any, batch: np.ndarray, greedy: np.ndarray) -> np.ndarray:
    """The chance that an SB3 model runs station 1 when it samples its actions."""
    if hasattr(model, "exploration_rate"):
        return (1 - model.exploration_rate) * greedy + model.exploration_rate / 2
    network = getattr(model, "policy", model)
    if hasattr(network, "get_distribution") and greedy.ndim == 1:
        distribution = network.get_distribution(network.obs_to_tensor(batch)[0]).distribution
        return distribution.probs[:, 1].detach().cpu().numpy()
    raise InputError(
        "deterministic: this policy's release probabilities cannot be read; "
        "pass a function that returns them, or use simulate"
    )


def check_trained_on(model: Any, pipeline: Pipeline) -> None:
    """Refuse an SB3 model that learned from other observations than the pipeline gives."""
    for name in ("observation_space", "action_space"):
        own, given = getattr(model, name, None), getattr(pipeline, name)
        if own is not None and own != given:
            raise InputError(
                f"env: its {name} is {given}, but the policy was trained on {own}; "
                "pass an env with the line, modes and wrappers of training"
            )
    if not _sees_the_same(model, pipeline):
        raise InputError(
            "env: the policy was trained on other observations than this env gives; pass the env with the "
            "modes and wrappers of training, such as its VecNormalize"
        )


def _sees_the_same(model: Any, pipeline: Pipeline) -> bool:
    task = pipeline.task
    training_env = model.get_env() if hasattr(model, "get_env") else None
    try:
        trained = None if training_env is None else pipeline_of(training_env)
    except InputError:
        trained = None  # out of sight, in other processes: fall back on what the model last saw
    if trained:
        if (trained.task.observation, trained.task.information) != (task.observation, task.information):
            return False
        if trained.task.observer.shape != task.observer.shape:
            return False
        sample = task.observer(np.linspace(0, task.chain.size - 1, 64).astype(np.intp))
        ours, theirs = pipeline.transform(sample.copy()), trained.transform(sample.copy())
        pipeline.restart()
        return ours.shape == theirs.shape and np.allclose(ours, theirs, atol=1e-5)

    # A loaded model has no env, but SB3 saves the last observations of its training.
    last = getattr(model, "_last_obs", None)
    if not isinstance(last, np.ndarray) or pipeline.has_memory or pipeline.normalised:
        return True
    unseen = last.reshape(len(last), -1)[:8].astype(np.float64)
    for at in range(0, task.chain.size, _BATCH):
        batch = pipeline.transform(task.observer(np.arange(at, min(at + _BATCH, task.chain.size))))
        rows = batch.reshape(len(batch), -1)
        unseen = unseen[[np.abs(rows - row).max(axis=1).min() > 1e-5 for row in unseen]]
        if not len(unseen):
            return True
    return False
