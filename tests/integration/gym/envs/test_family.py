import warnings

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3_env

from flowline_agents import FlowlineVecEnv
from support import FAMILIES, make_family
from support.family_lines import LINES
from support.modes import MODES, mode_id


@pytest.mark.parametrize("context", [False, True])
@pytest.mark.parametrize("mode", MODES, ids=mode_id)
def test_both_checkers_pass_in_every_mode(mode, context):
    env = make_family(
        FAMILIES["route" if mode["reward"] == "sampled" else "stations"], context=context, **mode
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "We recommend you to use a symmetric")
        check_env(env.unwrapped, skip_render_check=True)
        check_sb3_env(env)


def test_lines_are_chosen_by_copy_and_through_the_adapter():
    envs = make_family(LINES, 3)
    assert envs.reset(options={"line": 2})[1]["line"].tolist() == [2, 2, 2]
    assert envs.reset(options={"line": np.array([2, 0, 1])})[1]["line"].tolist() == [2, 0, 1]
    assert not hasattr(envs.unwrapped, "line")
    adapter = FlowlineVecEnv(envs)
    adapter.set_options([{"line": 1}, {}, {"line": 0}])
    adapter.reset()
    assert adapter.get_attr("line_number", [0, 2]) == [1, 0]
