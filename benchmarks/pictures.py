"""Make the manual's pictures. Usage: python -m benchmarks.pictures"""

from pathlib import Path

import gymnasium
import numpy as np
from PIL import Image

from flowline_baselines import ThresholdPolicy, evaluate, solve
from flowline_baselines.diagnosis.pictures import plot_losses
from flowline_baselines.pictures import plot_dispatching, plot_down_levels


def main(images: Path) -> None:
    """Animate the optimal policy, and draw dispatching, losses and the levels with hidden types."""
    images.mkdir(parents=True, exist_ok=True)
    env, policy = gymnasium.make("flowline_gym:Flowline-v0", render_mode="rgb_array"), solve().policy
    observation, _ = env.reset(seed=11)
    frames = []
    for _ in range(120):
        observation, *_ = env.step(policy.predict(observation)[0])
        frames.append(Image.fromarray(np.asarray(env.render())).quantize(32, Image.Quantize.FASTOCTREE))
    frames[0].save(images / "optimal.gif", save_all=True, append_images=frames[1:], duration=200, loop=0)

    plot_dispatching(solve("two-layers-dispatch")).savefig(images / "dispatching.png")
    plot_down_levels(solve(information="status")).savefig(images / "down-levels.png")
    rule = ThresholdPolicy("three-failures", [7, 4, 1, 2])
    plot_losses({"three-failures, levels 7, 4, 1 and 2": evaluate(rule)}).savefig(images / "losses.png")


if __name__ == "__main__":
    main(Path(__file__).parent.parent / "docs/images")
