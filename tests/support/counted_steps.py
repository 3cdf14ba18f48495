"""Steps of a small line, counted as the model-based agents count them."""

import numpy as np

from flowline_agents.learners.model_based.counted_model import counted_model
from flowline_agents.learners.model_based.experience import Experience
from flowline_baselines import observations
from support import changed, make_vec

LINE = changed(max_jobs=4)


def gathered(line, steps):
    """Random steps, and the state of each situation."""
    experience, rng = (
        Experience(make_vec(500, line, max_episode_steps=None), 100, 1, 1),
        np.random.default_rng(1),
    )
    experience.reset(seed=0)
    for _ in range(steps):
        experience.step(rng.random(500) < 0.6)
    model, number = counted_model(experience), {row.tobytes(): s for s, row in enumerate(observations(line))}
    return experience, model, np.array([number[row.tobytes()] for row in experience.observations])
