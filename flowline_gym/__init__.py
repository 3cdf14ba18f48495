"""A production line with failing machines, as a Gymnasium environment."""

import gymnasium

from flowline_gym import moved
from flowline_gym.envs.family import FlowlineFamilyEnv, FlowlineFamilyVectorEnv
from flowline_gym.envs.single import FlowlineEnv
from flowline_gym.envs.vector import EPISODE_STEPS, FlowlineVectorEnv
from flowline_gym.errors import InputError, InputWarning
from flowline_gym.events import Event
from flowline_gym.jax.make import make_jax
from flowline_gym.lines.catalog import builtin_lines, load_line
from flowline_gym.lines.families import line_family
from flowline_gym.lines.line import Line, Station, net_profit
from flowline_gym.lines.machines import FailureType
from flowline_gym.lines.random_lines import random_line
from flowline_gym.lines.route_line import RouteLine

__version__ = "0.7.0"

__all__ = [
    "Event",
    "FailureType",
    "FlowlineEnv",
    "FlowlineFamilyEnv",
    "FlowlineFamilyVectorEnv",
    "FlowlineVectorEnv",
    "InputError",
    "InputWarning",
    "Line",
    "RouteLine",
    "Station",
    "builtin_lines",
    "line_family",
    "load_line",
    "make_jax",
    "net_profit",
    "random_line",
]

moved.register()
for _name in ("Flowline", "FlowlineFamily"):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"flowline_gym:{_name}Env",
        vector_entry_point=f"flowline_gym:{_name}VectorEnv",
        max_episode_steps=EPISODE_STEPS,
        # The env checks its own actions and call order, so two wrappers are spared on every step.
        order_enforce=False,
        disable_env_checker=True,
    )
