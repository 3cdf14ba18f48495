"""Track each seed of a comparison in Weights & Biases. This stays offline; upload it with `wandb sync`.

`compare` gives each seed a process of its own, so each gets one run in the tracker.
"""

from stable_baselines3 import PPO
from stable_baselines3.common.logger import KVWriter, Logger

from flowline_agents import Agent, ExactGapCallback, compare


def train_tracked(trial):
    import wandb

    class ToTracker(KVWriter):
        def write(self, values, excluded, step=0):
            run.log(dict(values), step=step)

    with wandb.init(project="flowline", name=f"seed-{trial.seed}", mode="offline") as run:
        model = PPO("MlpPolicy", trial.make_env(), gamma=trial.line.gamma, n_steps=256, seed=trial.seed)
        model.set_logger(Logger(None, [ToTracker()]))
        return model.learn(trial.steps, ExactGapCallback(every=512))


if __name__ == "__main__":
    tracked = compare(
        "one-failure", [Agent("tracked", train_tracked, steps=1024)], seeds=[0, 1], out="runs/tracked"
    )
    assert not tracked.failures
