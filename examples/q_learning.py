"""An agent of your own, for `flowline compare`: tabular Q-learning, which needs no torch."""

from functools import partial

import numpy as np

from flowline_agents import Agent, compare


def q_learning(trial, step_size=0.05):
    env, rng = trial.make_env(max_episode_steps=-1), np.random.default_rng(trial.seed)
    q, gamma = np.zeros((env.observation_space.n, env.action_space.n)), min(trial.line.gamma, 0.999)

    def greedy(states):
        return q[states].argmax(axis=-1)

    state, _ = env.reset(seed=trial.seed)
    for step in range(1, trial.steps + 1):
        action = rng.integers(env.action_space.n) if rng.random() < 0.2 else greedy(state)
        reached, reward, *_ = env.step(action)
        q[state, action] += step_size * (reward + gamma * q[reached].max() - q[state, action])
        state = reached
        trial.record(greedy, step)  # for the learning curve; it is scored only when a checkpoint is due
    return greedy


agent = Agent("mine", q_learning, steps=100_000, observation="index")

# A sensitivity study: agents that differ in one of their settings.
agents = [
    Agent(
        f"mine-{size}", partial(q_learning, step_size=size), observation="index", settings={"step_size": size}
    )
    for size in (0.01, 0.05, 0.25)
]

if __name__ == "__main__":
    results = compare("one-failure", [agent], out="runs/mine")
    print(results.summary(), results.scores("mine"))
