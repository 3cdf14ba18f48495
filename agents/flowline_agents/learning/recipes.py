"""The built-in agents. docs/recipes.md gives the reason for each setting."""

import math
from typing import Any

from flowline_agents.learning.settings import Recipe
from flowline_gym.errors import require_choice
from flowline_gym.lines.fields import letters

_TUNED: dict[str, Any] = {
    "family": "simulator",
    "num_envs": 512,
    "observation": "features",
    "even_sampling": True,
    "random_starts": True,
    "reward_centre": 0.6,
    "layers": (32, 32),
    "optimizer": "soap",
}
_PPO = Recipe(
    algorithm="ppo",
    steps=6_000_000,
    idle_penalty=0.3,
    reward_scale=0.2,
    learning_rate=1e-2,
    decay_power=2,
    entropy=(0.1, 0.01),
    gae_lambda=(0.9, 0.0),
    sb3={"n_steps": 8, "batch_size": 1024, "n_epochs": 1, "max_grad_norm": 100},
    **_TUNED,
)


def _for_budget(steps: int) -> dict[str, Any]:
    """What a plain recipe changes with its budget."""
    decades = math.log10(min(max(steps, 1e5), 1e7)) - 5  # 0, 1 and 2 at the ladder's budgets
    return {
        "num_envs": min(max(steps // 1600, 4), 2048),  # each copy must run long enough to leave its start
        "exogenous_test": round(0.1 / 2**decades, 3),
        "updates": round(16 * 1.5**decades),
    }


_PLAIN: dict[str, Any] = {
    "family": "plain",
    "steps": 10_000_000,
    "observation": "features",
    **_for_budget(10_000_000),
    "reward_spread": 0.02,
    "hidden_frames": 8,
    "doubt": 1,
    "layers": (32, 32),
    "optimizer": "soap",
    "decay_power": 1,
    "averaged_share": 0.1,
}
_PLAIN_PPO = Recipe(
    algorithm="ppo",
    learning_rate=7e-3,
    entropy=(1.0, 0.3),
    sb3={
        "batch_size": 256,
        "n_epochs": 1,
        "clip_range": 0.5,
        "max_grad_norm": 100,
        "normalize_advantage": False,
    },
    **_PLAIN,
)

RECIPES = {
    "ppo": _PPO,
    "dqn": Recipe(
        algorithm="dqn",
        steps=9_000_000,
        both_actions=True,
        dueling=True,
        idle_penalty=0.1,
        reward_scale=0.01,
        learning_rate=4e-3,
        decay_power=2,
        sb3={
            "buffer_size": 1024,
            "batch_size": 1024,
            "learning_starts": 0,
            "train_freq": 1,
            "target_update_interval": 512,
            "exploration_fraction": 0.05,
            "exploration_final_eps": 0.1,
        },
        **_TUNED,
    ),
    "plain-ppo": _PLAIN_PPO,
    "plain-dqn": Recipe(
        algorithm="dqn",
        error_clip=6,
        learning_rate=4e-3,
        sb3={
            "buffer_size": 100_000,
            "batch_size": 256,
            "learning_starts": 0,
            "target_update_interval": 10_000,
            "exploration_fraction": 0.05,
            "exploration_final_eps": 0.25,
        },
        **_PLAIN,
    ),
    "memory-ppo": _PLAIN_PPO.updated({"information": "status"}),
    "stock-ppo": Recipe(algorithm="ppo", family="stock"),
    "stock-dqn": Recipe(algorithm="dqn", family="stock"),
    "q-learning": Recipe(
        algorithm="q-learning",
        family="simulator",
        steps=9_000_000,
        num_envs=512,
        observation="index",
        random_starts=True,
    ),
}


# The plain recipes with no model, whose targets are single sampled steps. They need their full budgets.
_SAMPLED: dict[str, Any] = {
    "doubt": 0,
    "exogenous_test": 0.02,
    "averaged_share": 0.6,
    "updates": Recipe.model_fields["updates"].default,
}
_SAMPLED_PPO = _SAMPLED | {
    "steps": 24_000_000,
    "layers": (16, 16),
    "units_per_input": 0.44,
    "entropy": (0.04, 0.004),
    "gae_lambda": (0.9, 0.0),
    "sb3": {"n_steps": 8, "batch_size": 4096, "n_epochs": 1, "max_grad_norm": 100},
}
_SAMPLED_DQN = _SAMPLED | {
    "steps": 9_000_000,
    "num_envs": 1024,
    "return_steps": (8, 1),
    "learning_rate": 1.5e-3,
    "sb3": {
        "buffer_size": 1_000_000,
        "batch_size": 2048,
        "learning_starts": 0,
        "train_freq": 1,
        "target_update_interval": 1024,
        "exploration_fraction": 0.05,
        "exploration_final_eps": 0.5,
    },
}


def without_model(base: Recipe) -> Recipe:
    """A recipe as it is with `doubt` 0."""
    if not base.doubt:
        return base
    return Recipe.model_validate(
        base.model_dump() | (_SAMPLED_PPO if base.algorithm == "ppo" else _SAMPLED_DQN)
    )


def recipe(name: str, /, **changes: Any) -> Recipe:
    """A built-in recipe, fitted to its budget, with any fields changed.

    To change a field that only sampled targets have is to ask for those.
    """
    require_choice("algo", name, RECIPES)
    base, asked = RECIPES[name], {letters(key): value for key, value in changes.items()}
    sampled = any(asked.get(letters(key)) for key in ("random_starts", "return_steps", "gae_lambda"))
    if sampled or not all(asked.get(letters(key), True) for key in ("doubt", "reward_spread")):
        base = without_model(base)
    fitted = base.updated(_for_budget(base.updated(changes).steps)) if base.doubt else base
    return fitted.updated(changes)
