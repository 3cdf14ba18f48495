"""Recording offline data sets in Minari's format."""

import re
import warnings
from typing import Any

import gymnasium
import numpy as np

from flowline_baselines.scoring.evaluation import evaluate, policy_table
from flowline_gym import InputError, load_line
from flowline_gym.envs.vector import EPISODE_STEPS
from flowline_gym.errors import require_count, require_extra
from flowline_gym.lines.catalog import DEFAULT_LINE, LineLike

__all__ = ["record_dataset"]


def record_dataset(
    dataset_id: str,
    policy: Any,
    line: LineLike = DEFAULT_LINE,
    *,
    episodes: int = 100,
    steps: int = EPISODE_STEPS,
    epsilon: float = 0.0,
    seed: int = 0,
    policy_name: str = "policy",
    **modes: str,
) -> Any:
    """Record a policy's episodes as a local Minari data set, and return it. Needs the `datasets` extra.

    `policy` is anything that `evaluate` scores exactly, and `epsilon` is the chance of a random action in
    its place. `modes` are the env's `observation`, `reward` and `information`. The data set holds the whole
    line, so it recovers its env without the line's file.

    Each episode has `steps` steps, and `infos["action_probability"]` has a row for each of its actions. The
    recording policy's exact value is in `dataset.storage.metadata["policy_value"]`, beside `"gamma"`.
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

    settings: dict[str, Any] = {"line": load_line(line).to_dict(), "max_episode_steps": steps, **modes}
    env = gymnasium.make("Flowline-v0", **settings)
    core: Any = env.unwrapped
    release = (1 - epsilon) * policy_table(policy, env) + epsilon / 2
    truth = {"policy_value": evaluate(release, core.line).value, "gamma": core.gamma}
    rng = np.random.default_rng(seed)
    buffers = []
    for episode in range(episodes):
        episode_seed = int(rng.integers(2**31))
        first, _ = env.reset(seed=episode_seed)
        rows, chances, truncated = [], [], False
        while not truncated:
            chance = release[core.state_number]
            action = int(rng.random() < chance)
            observation, reward, terminated, truncated, _ = env.step(action)
            rows.append((observation, action, reward, terminated, truncated))
            chances.append(chance if action else 1 - chance)
        observations, *rest = map(list, zip(*rows, strict=True))
        infos = {"action_probability": np.array(chances)}
        buffers.append(EpisodeBuffer(episode, episode_seed, None, [first, *observations], *rest, infos))

    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", r"`\w+` is set to None"
        )  # the author and a link are the user's to add
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=env,
            algorithm_name=policy_name,
            description=f"Flowline-v0 under {policy_name}, with random actions at a rate of {epsilon:g}.",
        )
    dataset.storage.update_metadata(truth)
    return dataset
