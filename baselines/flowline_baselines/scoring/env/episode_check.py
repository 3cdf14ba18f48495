"""Finding a wrapper that depends on its episode, such as a clock or a budget.

A score is of the task that never ends, so scoring lifts the env's time limit. Such a wrapper would then show
or do what it never does in the user's own episodes.
"""

from copy import deepcopy

import numpy as np

from flowline_baselines.scoring.env.driver import running
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.env.tables import allowed

_LONGEST = 1000  # steps of an episode that are run
_HEAD_START = 53  # a prime, so that no short cycle fits it
_COMPARED = 8  # the last steps
_CHANGE = 0.01  # as a share of how much an output varies


def refuse_episode_memory(stack: EnvStack, steps_needed: int) -> None:
    """Refuse an env whose wrappers remember a reset for a whole episode, if a score must outlast episodes.

    The line is led along one path three times, with resets at different steps. Two runs differ only before
    their last reset, and so show whether the wrappers can be made to repeat themselves at all. In the third,
    that reset comes later. A delay or a short memory has forgotten it by the end, and a clock has not.
    """
    limit = stack.time_limit
    if limit is None or (steps_needed <= limit and not stack.task.chain.line.is_long_run):
        return
    steps = 2 * _HEAD_START + min(limit, _LONGEST)
    first, again, later = (
        _outputs(stack, steps, resets)
        for resets in ((1, _HEAD_START), (2, _HEAD_START), (1, 2 * _HEAD_START))
    )
    if first is None or again is None or later is None:
        return  # it ends episodes itself, which the episodes of the score will meet and refuse
    tolerance = _CHANGE * np.ptp(first, axis=0)
    repeats, forgets = ((np.abs(first - each) <= tolerance)[-_COMPARED:].all() for each in (again, later))
    if repeats and not forgets:
        raise stack.refusal(
            f"it depends on the steps since its last reset, as a clock or a budget does, and a score lifts "
            f"its time limit of {limit:,} steps",
            "to score it in one endless episode, make it with max_episode_steps=-1",
        )


def _outputs(stack: EnvStack, steps: int, resets: tuple[int, int]) -> np.ndarray | None:
    """What the first copy shows, allows and does in each step; None if an episode is cut short."""
    rng, space = np.random.default_rng(0), deepcopy(stack.action_space)
    space.seed(0)
    rows = []
    with running(stack) as driver:
        driver.reset()
        for step in range(steps):
            if step in resets:
                driver.reset()
            actions = np.array([space.sample()] * driver.copies)
            seen = driver.step(
                allowed(actions, driver.masks()), np.full(driver.copies, rng.integers(stack.task.chain.size))
            )
            if seen is None:
                return None
            masks = driver.masks()
            rows.append([*seen[0].ravel(), driver.line_actions[0], *(() if masks is None else masks[0])])
    return np.array(rows, dtype=float)
