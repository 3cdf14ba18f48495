"""A production line with failing machines, as a Gymnasium environment."""

import gymnasium

from flowline_gym import moved
from flowline_gym.envs.single import FlowlineEnv
from flowline_gym.envs.vector import EPISODE_STEPS, FlowlineVectorEnv
from flowline_gym.errors import InputError, InputWarning
from flowline_gym.events import Event
from flowline_gym.lines.catalog import SUITE, builtin_lines, load_line
from flowline_gym.lines.line import Line, Station, net_profit
from flowline_gym.lines.machines import FailureType
from flowline_gym.lines.random_lines import random_line
from flowline_gym.lines.route_line import RouteLine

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

moved.register()
gymnasium.register(
    "Flowline-v0",
    entry_point="flowline_gym:FlowlineEnv",
    vector_entry_point="flowline_gym:FlowlineVectorEnv",
    max_episode_steps=EPISODE_STEPS,
    # The env checks its own actions and call order, so two wrappers are spared on every step.
    order_enforce=False,
    disable_env_checker=True,
)
