"""Route files, and a route's dynamics against a job-by-job account that shares no code with ours."""

from flowline_baselines import solve
from support import REENTRANT, make


def test_rendering_shows_who_works_on_which_step():
    text, image = (make(REENTRANT, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(options={"state": (1, 1, 1, 0)})
    assert [" ".join(row.split()) for row in text.render().splitlines()[1:]] == [
        "oven [working on step 3] [idle]",
        "press [working on step 4]",
        "step 2, press 1 o",
        "step 3, oven 0",
        "step 4, press 0",
    ]
    frames = set()
    for state in solve(REENTRANT).states[::37]:
        image.reset(options={"state": state})
        frames.add((image.render().shape, image.render().tobytes()))
    assert (len(frames), len({shape for shape, _ in frames})) == (7, 1)
