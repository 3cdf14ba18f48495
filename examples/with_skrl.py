"""Train and score skrl's DQN."""

import gymnasium
import torch
from skrl.agents.torch.dqn import DQN
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.trainers.torch import SequentialTrainer
from skrl.utils.model_instantiators.torch import deterministic_model

from flowline_baselines import evaluate

env = gymnasium.make("flowline_gym:Flowline-v0")
spaces = {"observation_space": env.observation_space, "action_space": env.action_space, "device": "cpu"}
layers = [{"name": "net", "input": "OBSERVATIONS", "layers": [32], "activations": "relu"}]
models = {
    name: deterministic_model(**spaces, network=layers, output="ACTIONS")
    for name in ("q_network", "target_q_network")
}
settings = {
    "discount_factor": env.unwrapped.gamma,
    "experiment": {"write_interval": 0, "checkpoint_interval": 0},
}
agent = DQN(models=models, memory=RandomMemory(memory_size=1000, device="cpu"), cfg=settings, **spaces)
SequentialTrainer(
    env=wrap_env(env),
    agents=agent,
    cfg={"timesteps": 100, "headless": True, "close_environment_at_exit": False},
).train()

print(
    evaluate(lambda seen: agent.q_network.act({"observations": torch.as_tensor(seen)})[0].argmax(1), env).gap
)
