"""Record a video with Gymnasium's wrapper, which needs MoviePy."""

import gymnasium

env = gymnasium.make("flowline_gym:Flowline-v0", render_mode="rgb_array")
with gymnasium.wrappers.RecordVideo(env, "videos") as recorder:
    recorder.reset(seed=0)
    for _ in range(50):
        recorder.step(1)
