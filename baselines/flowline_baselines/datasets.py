"""Recording offline data sets in Minari's format."""

import re
import warnings
from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.policies import TablePolicy, sample_actions
from flowline_baselines.scoring.behaviour import read_policy
from flowline_baselines.scoring.policy.training import policy_in_env
from flowline_baselines.solvers.long_run import total_from_start
from flowline_baselines.solvers.paid_task import paid_task
from flowline_gym import InputError
from flowline_gym.envs.vector import EPISODE_STEPS
from flowline_gym.errors import require_count, require_extra
from flowline_gym.lines.catalog import LineLike

__all__ = ["record_dataset"]


def record_dataset(
    dataset_id: str,
    policy: Any,
    line: LineLike | None = None,
    *,
    env: Any = None,
    deterministic: bool | None = None,
    episodes: int = 100,
    steps: int = EPISODE_STEPS,
    epsilon: float = 0.0,
    seed: int = 0,
    policy_name: str = "policy",
    start_empty: bool = False,
    **modes: Any,
) -> Any:
    """Record a policy's episodes as a local Minari data set. Needs the `datasets` extra.

    The data set has the line's env with no wrappers, and recovers it without the line's file. With `dispatch`
    or `action_mask`, it has only actions that the masks allow, and those masks in `infos["action_mask"]`.

    Args:
        dataset_id: a new Minari id, such as "flowline/optimal-v0".
        policy: as for `evaluate`. It must have an exact score.
        line: in place of an env. By default, both are the policy's own.
        env: as for `evaluate`.
        deterministic: as for `evaluate`.
        episodes: how many to record.
        steps: the length of each. On a long-run line, each starts where the last one ended.
        epsilon: the chance of a random action in each step. With rates, a random action is 0 or 1.
        seed: for the env and the random actions.
        policy_name: for the data set's description.
        start_empty: whether every episode starts from the empty line, on a long-run line too.
        **modes: changes to the env's `observation`, `action`, `reward`, `information` or `action_mask`.

    Returns:
        The Minari data set. Each episode's `infos["action_probability"]` has a row for each of its actions.
            `dataset.storage.metadata["policy_value"]` is the recording policy's exact value under the rewards
            that were recorded: their sum at the discount `"gamma"`, or at 1 their mean per unit time.
    """
    require_extra("datasets", "minari")
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.storage import get_dataset_path

    require_count("episodes", episodes)
    require_count("steps", steps)
    require_count("seed", seed, least=0)
    if not 0 <= epsilon <= 1:
        raise InputError(f"epsilon: must be from 0 to 1, not {epsilon}")
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", dataset_id, re.ASCII):
        raise InputError(f"dataset id: must look like flowline/optimal-v0, not {dataset_id!r}")
    if get_dataset_path(dataset_id).exists():
        raise InputError(f"dataset id: {dataset_id} already exists; choose another, or delete it with minari")

    if line is not None and env is not None:
        raise InputError("line: an env has its own line; give only one of the two")
    given = policy_in_env(
        policy,
        line if env is None else env,
        {name: mode for name, mode in modes.items() if name != "action_mask"},
    )
    task, _, table, _ = read_policy(given, deterministic)
    policy_modes: dict[str, Any] = {
        name: getattr(task, name) for name in ("observation", "action", "reward", "information")
    }
    env = gymnasium.make(
        "Flowline-v0",
        line=task.chain.line.to_dict(),
        max_episode_steps=steps,
        start_empty=start_empty,
        **{**policy_modes, **modes},
    )
    core: Any = env.unwrapped
    table = TablePolicy(core.line, table).for_env(env).table
    mixed = (1 - epsilon) * table + epsilon * core.task.chain.at_random()
    # The masks show which machines are up, so they are no part of a task that hides all failures.
    chain = core.task.chain
    is_masked = core.masks_in_info or (chain.line.dispatches and core.task.information != "none")
    paid = paid_task(chain, core.task.reward)
    truth = {"policy_value": total_from_start(paid, mixed, paid.by_action(paid.rewards)), "gamma": core.gamma}
    mixed = chain.within_masks(mixed) if is_masked else mixed
    rates = core.task.action == "rate"
    rng = np.random.default_rng(seed)
    buffers = []
    for episode in range(episodes):
        # On a long-run line, only the first reset has a seed, so that each episode goes on from the last.
        episode_seed = (
            None if episode and chain.line.is_long_run and not start_empty else int(rng.integers(2**31))
        )
        first, _ = env.reset(seed=episode_seed)
        rows, chances, states, costs, truncated = [], [], [], [], False
        while not truncated:
            state = core.state_number
            action, chance = (
                _draw_rate(table[state], epsilon, rng) if rates else _draw_action(mixed[state], rng)
            )
            observation, reward, terminated, truncated, info = env.step(action)
            rows.append((observation, action, reward, terminated, truncated))
            chances.append(chance)
            states.append(state)
            costs.append(info.get("cost"))
        observations, *rest = map(list, zip(*rows, strict=True))
        infos = {"action_probability": np.array(chances)}
        if chain.line.min_throughput:
            infos["cost"] = np.array(costs)
        if is_masked:
            infos["action_mask"] = chain.masks(np.array(states)).astype(np.int8)
        buffers.append(EpisodeBuffer(episode, episode_seed, None, [first, *observations], *rest, infos))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`\w+` is set to None")  # such as the author: the user's to add
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=env,
            algorithm_name=policy_name,
            description=f"Flowline-v0 under {policy_name}, with random actions at a rate of {epsilon:g}.",
        )
    dataset.storage.update_metadata(truth)
    return dataset


def _draw_action(chances: np.ndarray, rng: np.random.Generator) -> tuple[int, float]:
    """An action from one state's entry of a table, and the chance that it had."""
    action = int(sample_actions(chances, rng.random(())))
    return action, float((chances if chances.ndim else (1 - chances, chances))[action])


def _draw_rate(own: float, epsilon: float, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    rate = float(rng.integers(2)) if rng.random() < epsilon else own
    return np.array([rate], dtype=np.float32), (1 - epsilon) * (rate == own) + epsilon / 2 * (rate in (0, 1))
