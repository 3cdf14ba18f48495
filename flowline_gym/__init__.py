"""A production line with failing machines, as a Gymnasium environment."""

import gymnasium

from flowline_gym.catalog import SUITE, builtin_lines, load_line
from flowline_gym.env import FlowlineEnv
from flowline_gym.errors import InputError, InputWarning
from flowline_gym.events import Event
from flowline_gym.line import Line, Station, net_profit
from flowline_gym.machines import FailureType
from flowline_gym.random_lines import random_line
from flowline_gym.route_line import RouteLine
from flowline_gym.vector import EPISODE_STEPS, FlowlineVectorEnv

__all__ = [
    "SUITE",
    "Event",
    "FailureType",
    "FlowlineEnv",
    "FlowlineVectorEnv",
    "InputError",
    "InputWarning",
    "Line",
    "RouteLine",
    "Station",
    "builtin_lines",
    "load_line",
    "net_profit",
    "random_line",
]

gymnasium.register(
    "Flowline-v0",
    entry_point="flowline_gym:FlowlineEnv",
    vector_entry_point="flowline_gym:FlowlineVectorEnv",
    max_episode_steps=EPISODE_STEPS,
    # The env checks its own actions and call order, so two wrappers are spared on every step.
    order_enforce=False,
    disable_env_checker=True,
)
