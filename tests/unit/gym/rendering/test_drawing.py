import pytest

from flowline_gym import InputError
from support import make


def test_text_shows_machines_buffer_and_profit():
    env = make("predictable-repair", render_mode="ansi")
    env.reset(options={"state": (1, 2, 3, 4)})
    assert env.render().splitlines() == [
        "time 0.0   finished 0   profit 0.0",
        "station 1  [paused 2/3]",
        "buffer     3 ooo",
        "station 2  [down: long 2/8]",
    ]


def test_the_profit_shown_is_the_undiscounted_sampled_reward():
    env = make("parallel-two-failures", render_mode="ansi", reward="sampled")
    env.reset(seed=0)
    profit = sum(env.step(1)[1] for _ in range(200)) / env.unwrapped.gamma
    assert f"profit {profit:.1f}\n" in env.render()
    assert env.render().count("[") == 5


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_an_unknown_render_mode_is_refused():
    with pytest.raises(InputError, match="render_mode"):
        make(render_mode="svg")
