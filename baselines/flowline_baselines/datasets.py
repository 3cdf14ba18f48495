"""Recording offline data sets in Minari's format."""

import re
import warnings
from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.scoring.evaluation import policy_table
from flowline_gym import InputError, load_line
from flowline_gym.catalog import DEFAULT_LINE, LineLike
from flowline_gym.errors import require_count, require_extra

__all__ = ["record_dataset"]


def record_dataset(
    dataset_id: str,
    policy: Any,
    line: LineLike = DEFAULT_LINE,
    *,
    episodes: int = 100,
    epsilon: float = 0.0,
    seed: int = 0,
    policy_name: str = "policy",
    **modes: str,
) -> Any:
    """Record a policy's episodes as a local Minari data set, and return it. Needs the `datasets` extra.

    `policy` is anything that `evaluate` scores exactly, and `epsilon` is the chance of a random action in
    its place. `modes` are the env's `observation`, `reward` and `information`. The data set holds the whole
    line, so it recovers its env without the line's file.
    """
    require_extra("datasets", "minari")
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.storage import get_dataset_path

    require_count("episodes", episodes)
    require_count("seed", seed, least=0)
    if not 0 <= epsilon <= 1:
        raise InputError(f"epsilon: must be from 0 to 1, not {epsilon}")
    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", dataset_id, re.ASCII):
        raise InputError(f"dataset id: must look like flowline/optimal-v0, not {dataset_id!r}")
    if get_dataset_path(dataset_id).exists():
        raise InputError(f"dataset id: {dataset_id} already exists; choose another, or delete it with minari")

    settings: dict[str, Any] = {"line": load_line(line).to_dict(), **modes}
    env = gymnasium.make("Flowline-v0", **settings)
    core: Any = env.unwrapped
    release = (1 - epsilon) * policy_table(policy, env) + epsilon / 2
    rng = np.random.default_rng(seed)
    buffers = []
    for episode in range(episodes):
        episode_seed = int(rng.integers(2**31))
        first, _ = env.reset(seed=episode_seed)
        steps, truncated = [], False
        while not truncated:
            action = int(rng.random() < release[core.state_number])
            observation, reward, terminated, truncated, _ = env.step(action)
            steps.append((observation, action, reward, terminated, truncated))
        observations, *rest = map(list, zip(*steps, strict=True))
        buffers.append(EpisodeBuffer(episode, episode_seed, None, [first, *observations], *rest, {}))

    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", r"`\w+` is set to None"
        )  # the author and a link are the user's to add
        return minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=env,
            algorithm_name=policy_name,
            description=f"Flowline-v0 under {policy_name}, with random actions at a rate of {epsilon:g}.",
        )
