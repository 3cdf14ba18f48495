"""The check of a run's critic, which is made when the run ends, or later from its saved model."""

from collections.abc import Mapping
from typing import Any

from flowline_agents.learners.components.wrapped_envs import critic_env
from flowline_agents.runs.saved_model import env_settings, is_saved_alone
from flowline_baselines import ConvergenceError
from flowline_baselines.diagnosis.critic import check_critic_in_env
from flowline_baselines.diagnosis.rewards import Rewards
from flowline_baselines.scoring.policy.training import policy_in_env
from flowline_gym import InputError
from flowline_gym.lines.base_line import BaseLine

HAS_MEMORY = "a policy with memory has no true values by state"
NO_MODEL = "the run has no Stable-Baselines3 model"


def check_run_critic(
    model: Any, env: Any, settings: Mapping[str, Any], line: BaseLine
) -> dict[str, Any] | str:
    """`CriticCheck.to_dict()` for a run's model and the env that it is scored in; or why there is none."""
    given, stated = policy_in_env(model, env), None
    if is_saved_alone(settings):
        given, stated = given._replace(env=critic_env(env_settings(settings), line)), Rewards()
    elif given.training.env is None:  # the env of scoring says nothing of its rewards
        stated = Rewards(scale=None)
    try:
        return check_critic_in_env(given, None, None, stated).to_dict()
    except (InputError, ConvergenceError) as refusal:
        return str(refusal)
