import io

import matplotlib
import numpy as np
import pygame
import pytest

from flowline_baselines import solve, sweep
from flowline_baselines.pictures import plot_release_regions, plot_sweep
from support import changed, make


@pytest.mark.parametrize(
    "line", ["three-failures", changed("one-failure", station2__machines=20)], ids=["one", "many"]
)
def test_frames_show_each_part_of_the_state(line):
    env, frames = make(line, render_mode="rgb_array"), []
    for state in [(0, 0, 0, 0), (0, 0, 1, 0), (0, 0, 22, 0), (0, 0, 22, 1)]:
        env.reset(options={"state": state})
        frames.append(env.render())
    assert (frames[0].shape, frames[0].dtype) == ((240, 640, 3), np.uint8)
    assert len({frame.tobytes() for frame in frames}) == 4


def test_the_window_shows_the_frame():
    human, array = make(render_mode="human"), make(render_mode="rgb_array")
    for env in (human, array):
        env.reset(seed=0)
        env.step(1)
    assert (pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1) == array.render()).all()
    human.close()
    assert not pygame.display.get_init()


def test_names_stay_text_in_pictures():
    names = ["$x$", "<b>x</b>", "_hidden"]
    line = changed(**{f"station2__failures__{k}__name": name for k, name in enumerate(names)})
    for figure in (plot_release_regions(solve(line)), plot_sweep(sweep(line, "profit", [5, 10]))):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(image := io.StringIO(), format="svg")
        assert all(
            f">{name}</text>" in image.getvalue() for name in ["$x$", "&lt;b&gt;x&lt;/b&gt;", "_hidden"]
        )
