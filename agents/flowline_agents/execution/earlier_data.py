"""What a Stable-Baselines3 model shows of the data that it has learned from, in this run or before."""

import math
from typing import Any

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")


def learned_from_more(model: Any, steps: int) -> bool:
    """Whether a model's step count, replay buffer or count of updates shows more than `steps` of data."""
    buffer: Any = getattr(model, "replay_buffer", None)
    stored = buffer.size() if type(buffer).__module__.startswith(_LIBRARIES) else 0
    calls, updates = max(getattr(model, "_n_calls", 0), stored), getattr(model, "_n_updates", 0)
    if max(model.num_timesteps, calls * model.n_envs) > steps:
        return True
    if not getattr(getattr(model, "train", None), "__module__", "").startswith(_LIBRARIES):
        return False  # we cannot tell how many steps such a model takes for each update
    batches = 1
    if hasattr(model, "n_steps") and hasattr(model, "rollout_buffer"):
        rollout = model.n_steps * model.n_envs
        if updates / getattr(model, "n_epochs", 1) * rollout > steps:
            return True
        batches = math.ceil(rollout / (getattr(model, "batch_size", None) or rollout))
    # `set_parameters` brings the optimiser's count along.
    states = getattr(getattr(model.policy, "optimizer", None), "state", {}).values()
    return any(state.get("step", 0) > updates * batches for state in states)
