"""Make the README's pictures. Usage: readme_pictures.py COMPARISON_FOLDER IMAGE_FOLDER."""

import shutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
from PIL import Image

from flowline_baselines import solve


def main(comparison: Path, images: Path) -> None:
    """Animate the optimal policy, and copy the picture of release regions from a comparison."""
    images.mkdir(parents=True, exist_ok=True)
    env, policy = gymnasium.make("flowline_gym:Flowline-v0", render_mode="rgb_array"), solve().policy
    observation, _ = env.reset(seed=11)
    frames = []
    for _ in range(120):
        observation, *_ = env.step(policy.predict(observation)[0])
        frames.append(Image.fromarray(np.asarray(env.render())).quantize(32, Image.Quantize.FASTOCTREE))
    frames[0].save(images / "optimal.gif", save_all=True, append_images=frames[1:], duration=200, loop=0)

    shutil.copyfile(comparison / "three-failures-regions.png", images / "regions.png")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
